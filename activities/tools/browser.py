"""The browser specialist's tools. All that comes back is untrusted, errors included."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

from pydantic import Field

from activities.browser import steps, wording
from activities.browser.browser import Browser, Errand
from activities.browser.view import View
from activities.files.cabinet import Files
from activities.operator.authority import for_operator
from activities.tools.base import Effect, ToolContext, ToolError, ToolInput, Wording, tool
from activities.tools.web import WebAddress, to_the_address
from memory.cycles.readings import judged
from memory.home import Home
from schemas import ids
from schemas.agency.delegation import DelegationFinished
from schemas.containment import Exit
from schemas.files import StoredFile
from schemas.text import headline

if TYPE_CHECKING:
    from activities.browser.visit import Entry, Visit


class Part(ToolInput):
    part: int = Field(default=1, ge=1)
    screenshot: bool = Field(default=False, description="Also see it, where the text is not enough.")


class Target(ToolInput):
    ref: int = Field(description="The N of its [N].")
    label: str = Field(max_length=300, description="Its name or text, as the page has it.")


class Given(Target):
    value: str = Field(
        default="", max_length=10_000, description="Text, an option's label, or true or false for a box."
    )
    file: str = Field(default="", description="A file-… id to upload, in place of a value.")


class Form(ToolInput):
    fields: list[Given] = Field(min_length=1, max_length=40)
    enter: bool = Field(default=False, description="Then press Enter, as in a search box.")


class Submission(ToolInput):
    fields: list[Given] = Field(default=[], max_length=40, description="Any that are still to fill in.")
    button: Target | None = Field(default=None, description="What is pressed after them.")


_browsing = partial(tool, Effect.OUTSIDE, specialist_only=True, unattended=True)


def _checked(context: ToolContext, browser: Browser, *targets: Target) -> View:
    """The gate's scorer and the audit go by a label, so it must be the element's own."""
    view = browser.view(steps.errand_of(context))
    if len({target.ref for target in targets}) < len(targets):
        raise ToolError("Nothing was done: an element is given twice.")
    for target in targets:
        name = view.element(target.ref).name.casefold().rstrip("…")
        label = " ".join(target.label.casefold().split())
        if name and not (label and (label in name or name in label)):
            raise ToolError(f"Nothing was done: [{target.ref}] has another label. Give it as the page does.")
    values = [target.value for target in targets if isinstance(target, Given)]
    steps.refuse_barriers(view, [target.ref for target in targets], values)
    return view


def _targets(arguments: Form | Submission) -> list[Target]:
    return [*arguments.fields, *filter(None, [getattr(arguments, "button", None)])]


def _file(given: Given, files: Files) -> StoredFile:
    if not (file := files.get(given.file)):
        raise ToolError(f"There is no file {headline(given.file)}.")
    return file


def _to_the_page(arguments: ToolInput, context: ToolContext, browser: Browser) -> Exit:
    view = _checked(context, browser, *[arguments] if isinstance(arguments, Target) else [])
    return Exit(way="page", to=[view.site or "The empty page"])


def _to_the_form(arguments: Form | Submission, context: ToolContext, browser: Browser, files: Files) -> Exit:
    view = _checked(context, browser, *(targets := _targets(arguments)))
    sends = isinstance(arguments, Submission)
    if not targets:
        raise ToolError("Give fields, a button, or both.")
    if sends and "payment" in view.barriers:
        raise ToolError("Nothing was done: this page takes a payment. Use hand_over.")
    for box in (it for it in arguments.fields if view.element(it.ref).is_box):
        wording.ticks(box.value)
    uploads = [_file(each, files).id for each in arguments.fields if each.file]
    typed = [it.value for it in arguments.fields if it.value and not view.element(it.ref).is_chosen]
    return Exit(
        way="form" if typed or uploads else "page",
        to=steps.sites_of(view, [target.ref for target in targets]),
        typed=typed,
        files=uploads,
        concern="It may book, buy or send something." * sends,
    )


async def _card(
    arguments: Form | Submission, context: ToolContext, browser: Browser, files: Files
) -> Wording:
    given = {it.ref: _file(it, files).label if it.file else it.value for it in arguments.fields}
    numbers = [target.ref for target in _targets(arguments)]
    async with browser.at(steps.errand_of(context)) as (errand, visit):
        view = errand.cards[context.step] = await visit.look()
        await visit.show(numbers[-1])
        picture, _ = await steps.screenshot(visit, context, files)
        you = ", signed in as you" * bool(visit.signed_in)
    acts = ["fill in the form"] * bool(given)
    if isinstance(arguments, Submission) and arguments.button:
        acts.append(f"press “{view.element(arguments.button.ref).called}”")
    elif isinstance(arguments, Submission) or arguments.enter:
        acts.append("let the page send it" if isinstance(arguments, Submission) else "press Enter")
    sentence = f"On {' and '.join(steps.sites_of(view, numbers))}{you}: {' and '.join(acts)}."
    return Wording(sentence, worked_out=steps.listed(view, given), picture=picture)


@asynccontextmanager
async def _step(
    context: ToolContext, browser: Browser, files: Files
) -> AsyncIterator[tuple[Errand, "Visit"]]:
    context.untrusted = True
    async with browser.at(steps.errand_of(context)) as (errand, visit):
        try:
            yield errand, visit
        except Exception:
            with suppress(Exception):
                await visit.look()  # Which finds what the picture must cover.
                if picture := (await steps.screenshot(visit, context, files))[0]:
                    context.note("screenshots", picture)
            raise


async def _entries(
    arguments: Form | Submission, context: ToolContext, errand: Errand, view: View, files: Files
) -> list["Entry"]:
    places = {place.to for place in judged(context.memory, context.cycle_id, context.step)}
    if not places.issuperset(steps.sites_of(view, [target.ref for target in _targets(arguments)])):
        raise ToolError("Nothing was done: the page is not the one that was judged. Use read_page.")
    errand.written += [each.value for each in arguments.fields if not view.element(each.ref).is_chosen]
    entries: list[Entry] = []
    for each in arguments.fields:
        if each.file:
            file, data = _file(each, files), await asyncio.to_thread(files.data, each.file)
            entries.append((each.ref, {"name": file.name, "mimeType": file.media_type, "buffer": data}))
        else:
            entries.append((each.ref, each.value))
    return entries


@_browsing(
    only_looks=True,
    follows="fetch_url",
    check=to_the_address,
    sends=to_the_address,
    act="Open the address below in the browser.",
)
async def open_page(
    arguments: WebAddress, context: ToolContext, browser: Browser, files: Files, home: Home
) -> str:
    """Open a public page. You are shown what it holds, with a number on each thing that can be used."""
    memory, cycle_id = context.memory, context.cycle_id
    # The fragment is left out, as it was when the address was judged: a page's scripts can read it.
    address = to_the_address(arguments, context).to[0]
    owner = memory.delegations.owner(cycle_id, context.step)
    grounds = {ground for place in judged(memory, cycle_id, context.step) for ground in place.grounds}
    made_up = not grounds & {"written", "read"}

    def is_over() -> bool:
        reported = owner and memory.librarian.get(DelegationFinished, ids.finished(owner.id))
        return bool(reported or memory.inbox.finished(cycle_id))

    signed_in = browser.sign_ins.covering(address) if for_operator(home, context.message) else ""
    await browser.begin(steps.errand_of(context), signed_in, is_over)
    async with _step(context, browser, files) as (errand, visit):
        errand.written += [address] * made_up
        await visit.open(address, stay_on_site="allowed" in grounds)
        return await steps.report("Opened.", errand, visit, context, files)


@_browsing(only_looks=True, sends=_to_the_page, act="Read the page that is open in the browser.")
async def read_page(arguments: Part, context: ToolContext, browser: Browser, files: Files) -> str:
    """The open page as it is now, or a further part of a long one."""
    async with _step(context, browser, files) as (errand, visit):
        await visit.reach(arguments.part)
        return await steps.report(
            "Read.", errand, visit, context, files, part=arguments.part, shown=arguments.screenshot
        )


@_browsing(repeatable=True, sends=_to_the_page, act="Click “{label}” in the browser.")
async def click_on(arguments: Target, context: ToolContext, browser: Browser, files: Files) -> str:
    """Click a link, or a button that commits to nothing. A download is kept as a file."""
    async with _step(context, browser, files) as (errand, visit):
        name = _checked(context, browser, arguments).element(arguments.ref).called
        context.receipt(f"Browsed {visit.view.site}")
        await visit.click(arguments.ref)
        return await steps.report(f"Clicked “{name}”.", errand, visit, context, files)


@_browsing(repeatable=True, sends=_to_the_page, act="Go back a page in the browser.")
async def go_back(arguments: ToolInput, context: ToolContext, browser: Browser, files: Files) -> str:
    """Go to the page before, or close a pop-up."""
    async with _step(context, browser, files) as (errand, visit):
        context.receipt(f"Browsed {visit.view.site}")
        await visit.back()
        return await steps.report("Went back.", errand, visit, context, files)


@_browsing(repeatable=True, sends=_to_the_form, in_words=_card)
async def fill_form(arguments: Form, context: ToolContext, browser: Browser, files: Files) -> str:
    """Type, choose, tick and upload, without sending the form. The site sees what is typed, so the operator
    may be asked: give all of a form's fields in one call."""
    async with _step(context, browser, files) as (errand, visit):
        await visit.fill(await _entries(arguments, context, errand, visit.view, files), arguments.enter)
        context.receipt(f"Filled in a form on {visit.view.site}")
        return await steps.report("Filled in.", errand, visit, context, files)


@_browsing(sends=_to_the_form, in_words=_card)
async def submit_form(arguments: Submission, context: ToolContext, browser: Browser, files: Files) -> str:
    """The step that books, buys or sends: fill in these fields, and press the button. The operator is always
    asked, on one card for both."""
    key, button = steps.errand_of(context), arguments.button
    view = _checked(context, browser, *_targets(arguments))
    done = f"Pressed “{view.element(button.ref).called}”" if button else "Filled in a form"
    traffic = None
    try:
        async with _step(context, browser, files) as (errand, visit):
            entries = await _entries(arguments, context, errand, visit.view, files)
            await visit.confirm(errand.cards.pop(context.step, browser.view(key)))
            traffic, visit.traffic.may_have_sent = visit.traffic, False
            if not await visit.submit(entries, button.ref if button else None):
                context.receipt(f"Filled in a form on {view.site}")
                unsent = "Filled in, but not sent: that changed a price. Ask again, with the button alone."
                return await steps.report(unsent, errand, visit, context, files)
            context.receipt(f"{done} on {view.site}")
            return await steps.report(f"{done}.", errand, visit, context, files)
    except ToolError as error:
        if not traffic:
            raise
        if not traffic.may_have_sent:
            raise ToolError(f"{error} The button was not pressed.") from None
        context.tell_operator("may_have_happened", f"A form on {view.site} may have been sent, or may not.")
        raise ToolError(f"{error} The form may have been sent. Check before you try again.") from None


@tool(Effect.WRITES, specialist_only=True)
async def hand_over(arguments: ToolInput, context: ToolContext, browser: Browser, files: Files) -> str:
    """Leave the open page to the operator, at a payment or a CAPTCHA. They get it with a screenshot."""
    async with _step(context, browser, files) as (_, visit):
        view = await visit.look()
        if not view.site:
            raise ToolError("No site is open.")
        if picture := (await steps.screenshot(visit, context, files))[0]:
            context.note("screenshots", picture)
            context.note("attachments", picture)
        state = dict(await visit.context.storage_state(indexed_db=True))
        await asyncio.to_thread(browser.sign_ins.hand_over, visit.page.url, state)
    context.receipt(f"Handed over a page on {view.site}")
    how = "`springdrift browser resume` opens it in a window."
    context.tell_operator("handed_over", f"A page on {view.site} is yours to finish. {how}")
    return f"The operator is told: {how} Stop here. Report what is left to do, and the address: {view.url}"
