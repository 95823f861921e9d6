"""The cycle log: a tree of records for each cycle, joined by `parent_id`.

The root's id is the cycle's id. `schemas/ids.py` has the others.
"""

from typing import Annotated, ClassVar, Literal, get_args

from pydantic import Field

from schemas import ids
from schemas.base import Record, Shape, Source, Sourced
from schemas.holds import (
    Blob,
    Except,
    FreeWords,
    Holds,
    PromptBlob,
    SharedWords,
    Structure,
    TranscriptBlob,
    Words,
)
from schemas.released.adapters.tool_names import recorded_traits

MAX_MESSAGE_CHARS = 200_000

Ending = Literal["done", "refused", "failed", "cancelled"]
Status = Literal["queued", "running", "waiting"] | Ending
Complexity = Literal["simple", "complex"]
ModelTrouble = Literal["unconfigured", "denied", "billing", "cap", "invalid", "too_long", "unavailable"]
MODEL_TROUBLES = get_args(ModelTrouble)
EvidenceKind = Literal[
    "searches",
    "sources",
    "dead_ends",
    "runs",
    "files",
    "work",
    "mail",
    "jobs",
    "attachments",
    "cases",
    "screenshots",
]
Trait = Literal["impersonal", "delegates", "runs_code", "writes_fact", "typesets", "snapshot"]
"""What a tool declares of itself, and each of its results keeps.

`impersonal`: the result holds nothing of the operator's, and nothing that the agent stored.
`snapshot`: below its first line, the result shows how something stands, and a later one outdates it.
`writes_fact`: a call that succeeds leaves a fact with the step's id.
`typesets`: the file that it attaches is made from its argument `text`, which may no longer be found in it.
"""
SourceKind = Literal["search", "page", "stored"]
"""`stored` is any place where something that the agent wrote earlier could be waiting."""
_Labels = Annotated[
    dict[str, SharedWords],
    Except(
        **dict.fromkeys(("id", "kind", "due", "late"), Holds.STRUCTURE),
        **dict.fromkeys(("job", "task", "endeavour"), Holds.NAME),
        **dict.fromkeys(("name", "subject"), Holds.WORDS),
        tags=Holds.WORDS | Holds.SHARED | Holds.KEYWORD,
    ),
]

RECEIPT_MARK = "🧾"
"""Where a reply and its receipts make one text, this stands before the receipts, and nowhere else."""

NEW_CONVERSATION = "/new"
_HELP = """Ask in your own words. For example:

- "Remind me at 5pm to call the dentist", or "Every weekday at 8, sum up my mail"
- "Remember that I am allergic to nuts", or "Forget my old address"
- "Plan my move to Lisbon, and keep track of it"
- "When does this lease end?", with the file attached
- "This is how I do my invoices: …", or "Raise my budget to 80"

You can write again while I work, to correct me or to ask something else.
`/new` leaves the earlier turns behind. `/set` and `/model` change a setting, and `/skills` lists my routines.

In the browser, Today shows what waits for you, what is next and what I cost.
Why, under a reply, shows each step."""

NOTHING_TO_REPORT = "NOTHING_TO_REPORT"
"""The whole reply of an autonomous cycle that has no news for the operator."""


class Node(Record):
    store: ClassVar[str] = "cycle-log"

    cycle_id: Structure
    parent_id: Structure | None = None


class Signed(Shape):
    """A message of the operator's, with the signature that it had."""

    text: Words
    message_id: Structure
    signature: Structure


class Mandate(Signed):
    """The operator's own message behind a job."""

    later: list[Signed] = Field(default=[], description="Those that its cycle heard before it set the job.")


class Message(Node, Sourced):
    """Something said to the agent: the root of its cycle."""

    type: Literal["message"] = "message"
    message_id: Structure
    source: Source
    channel: Structure = "api"
    text: Words
    signature: Structure | None = None
    overrides: Structure | None = Field(default=None, description="The verdict that the operator overrode.")
    labels: _Labels = Field(default={}, description="The job or mail that it comes from.")
    outside: bool = Field(default=False, description="Its text was written after reading mail or the web.")
    files: list[Structure] = Field(default=[], description="The ids of files that came with it.")
    quoted: Words = Field(default="", description="Outside text that it forwards or quotes.")
    verbatim: bool = Field(default=False, description="Its text is its reply, as for a plain reminder.")
    mandate: Mandate | None = None
    conversation_id: Structure = Field(default="", description="Empty for the main conversation.")
    interjects: bool = Field(default=False, description="It does not wait behind slow work, which hears it.")
    part_ids: list[Structure] = Field(
        default=[], description="What a chat received, and it was gathered from."
    )
    edited_id: Structure | None = Field(
        default=None, description="The cycle of the message that it is an edit of."
    )

    @property
    def to_be_heard(self) -> bool:
        """The operator's own new words, which may correct what is under way in its conversation."""
        return self.from_operator and self.interjects and not (self.overrides or self.fixed_reply)

    @property
    def urgent(self) -> bool:
        """It goes ahead of autonomous work, and no cooldown holds it back."""
        return self.from_operator or self.overrides is not None or self.verbatim

    @property
    def starts_afresh(self) -> bool:
        return self.from_operator and self.text.strip().lower() == NEW_CONVERSATION

    @property
    def fixed_reply(self) -> str | None:
        """Set if answering it takes no model."""
        if self.starts_afresh:
            return "This is a fresh conversation. I keep my memory."
        if self.from_operator and self.text.strip().lower() == "/help":
            return _HELP
        return self.text if self.verbatim else None

    @property
    def untrusted(self) -> bool:
        return self.outside or self.from_stranger


class CycleStarted(Node):
    type: Literal["cycle_started"] = "cycle_started"


class StopRequested(Node):
    type: Literal["stop_requested"] = "stop_requested"
    successor_id: Structure | None = Field(
        default=None, description="The cycle that answers its words instead."
    )


class Classification(Node):
    type: Literal["classification"] = "classification"
    complexity: Complexity
    by: Literal["heuristic", "model", "default"]
    model: Structure


class Recalled(Shape):
    """A memory that a cycle was shown."""

    kind: Literal["profile", "fact", "case", "episode", "thread", "run"]
    id: Structure
    untrusted: bool = False


class ContextAssembled(Node):
    type: Literal["context"] = "context"
    transcript: TranscriptBlob = Field(description="The transcript that the first model call starts from.")
    case_ids: list[Structure] = []
    untrusted: list[Blob] = Field(default=[], description="The untrusted memories that it holds.")
    only_calendar: bool = Field(default=False, description="All of those are the calendar's next events.")
    first_exchange: Structure | None = Field(
        default=None, description="The oldest cycle in the conversation."
    )
    with_conversation: bool = Field(default=True, description="A job or a mail is not shown it.")
    recalled: list[Recalled] = []
    under_way_ids: list[Structure] = Field(
        default=[], description="Cycles beside it whose work it was shown."
    )


class Usage(Shape):
    input_tokens: int = Field(default=0, description="All input, whether cached or not.")
    output_tokens: int = 0
    cache_read_tokens: int = 0
    cache_write_tokens: int = 0
    hour_write_tokens: int = Field(default=0, description="Those of the cache writes that last an hour.")
    estimated: bool = Field(default=False, description="The server gave no count.")

    @property
    def total(self) -> int:
        return self.input_tokens + self.output_tokens


class ModelRequest(Node):
    """Written before the request is sent, so that a call lost in a crash still counts against the caps."""

    type: Literal["llm_request"] = "llm_request"
    purpose: Structure
    model: Structure
    prompt: PromptBlob = Field(description="The exact request, with its parts as further blobs.")
    reserved_tokens: int
    reserved_dollars: float | None = None


class ModelResponse(Node):
    type: Literal["llm_response"] = "llm_response"
    purpose: Structure
    model: Structure
    stop_reason: Structure
    usage: Usage
    elapsed_ms: int
    content: Blob = Field(description="The assistant's turn.")
    dollars: float | None = Field(default=None, description="None: the price is not known.")
    refusal: Words = Field(default="", description="Why the model declined, in the provider's words.")


class ModelError(Node):
    type: Literal["llm_error"] = "llm_error"
    purpose: Structure
    model: Structure
    trouble: ModelTrouble | Literal["interrupted"]
    error: SharedWords
    final: bool = Field(default=False, description="The step is not tried again.")
    hung: bool = Field(default=False, description="The model took the call, and then sent nothing of use.")
    about_history: bool = Field(default=False, description="The provider found fault with an earlier turn.")
    adapted: bool = Field(default=False, description="It was sent again, in a form that the server takes.")
    dollars: float | None = Field(default=None, description="None: the price is not known.")
    usage: Usage = Usage()
    elapsed_ms: int = 0


class CallDiscarded(Node):
    """A call that began beside the input gate and the classifier, and that one of them ruled out."""

    type: Literal["llm_discarded"] = "llm_discarded"
    reason: SharedWords


class ToolCall(Node):
    type: Literal["tool_call"] = "tool_call"
    tool_use_id: Structure
    name: Structure
    input: dict[str, FreeWords]
    agent: Structure | None = None
    heard_ids: list[Structure] = Field(
        default=[], description="As the transcript that it was decided on had them."
    )


class ToolIntent(Node):
    """A write or an outside effect is about to start. Without a result beside it, it may have happened."""

    type: Literal["tool_intent"] = "tool_intent"
    effect: Literal["once", "repeatable", "looks"] = Field(
        default="once", description="`once` is not made again if it is interrupted. `looks` changes nothing."
    )


class Evidence(Shape):
    """Something that a tool did, in the tool's own word: a URL that it read, a file that it wrote."""

    kind: EvidenceKind
    value: Words


class Provenance(Shape):
    """Outside text that a tool read. Containment believes an address only if a stranger wrote it there."""

    kind: SourceKind = "stored"
    origin: SharedWords = Field(description="Its address, path or id. For a search, the query.")
    author: Literal["stranger", "agent"] = Field(default="stranger", description="`agent`: even in part.")
    text: SharedWords | None = Field(default=None, description="Unset: it is all of the result.")


class ToolResult(Node):
    type: Literal["tool_result"] = "tool_result"
    tool_use_id: Structure
    name: Structure
    success: bool
    content: Words = Field(description="What the model is shown.")
    artifact_id: Structure | None = Field(default=None, description="The whole result, if `content` was cut.")
    untrusted: bool = False
    elapsed_ms: int = 0
    evidence: list[Evidence] = []
    held: bool = Field(default=False, description="It did not run: the model has news to hear first.")
    traits: list[Trait] = Field(default_factory=recorded_traits)
    receipts: list[SharedWords] = Field(default=[], description="What it changed, in the tool's own words.")
    as_expected: bool = Field(default=False, description="It did what was asked, and has nothing to add.")
    sources: list[Provenance] | None = Field(default=None, description="Unset in records from before 0.4.")

    @property
    def failed(self) -> bool:
        return not (self.success or self.held)


class Totals(Shape):
    model_calls: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    tool_calls: int = 0
    tool_failures: int = 0
    elapsed_ms: int = 0
    dollars: float | None = Field(default=None, description="None if the price of any call is unknown.")

    @property
    def tokens(self) -> int:
        return self.input_tokens + self.output_tokens


class CycleFinished(Node):
    """Writing this is what delivers the reply."""

    type: Literal["cycle_finished"] = "cycle_finished"
    status: Ending
    reply: Words
    notices: list[SharedWords] = []
    told_up_to: Structure | None = Field(
        default=None, description="The newest record in `meta` at that time."
    )
    totals: Totals = Totals()
    untrusted: bool = Field(default=False, description="It read mail or the web, or its reply repeats some.")
    withheld: bool = Field(default=False, description="The message was not let in, so no prompt may hold it.")
    fresh_start: bool = Field(default=False, description="The conversation is dropped after this cycle.")
    exchange: list[Blob] = Field(default=[], description="The turns that join the conversation.")
    exchange_tokens: int = 0
    files: list[Structure] = Field(default=[], description="The ids of the files attached to the reply.")
    successor_id: Structure | None = Field(
        default=None, description="The cycle that answers its words instead."
    )
    receipts: list[SharedWords] = Field(default=[], description="What its tools changed, by the journal.")
    unannounced: list[SharedWords] | None = Field(
        default=None, description="The receipts of what no notice has told. Unset: all of them."
    )
    put_off: bool = Field(default=False, description="No model answered, and its job will be run again.")
    overtaken: bool = Field(default=False, description="A later message of its conversation has begun.")
    unfinished: Words = Field(default="", description="If it was stopped: what had been shown of its reply.")

    @classmethod
    def gathered(cls, cycle_id: str, successor_id: str, totals: Totals | None = None) -> "CycleFinished":
        return cls(
            id=ids.finished(cycle_id),
            cycle_id=cycle_id,
            parent_id=cycle_id,
            status="cancelled",
            reply="It is answered together with the words that followed it.",
            withheld=True,
            successor_id=successor_id,
            totals=totals or Totals(),
        )

    @property
    def receipts_to_tell(self) -> list[str]:
        return self.receipts if self.unannounced is None else self.unannounced

    @property
    def with_receipts(self) -> str:
        """As Markdown, for a chat. The receipts are set as code, so that no name in them becomes a link."""
        said = self.reply.replace(RECEIPT_MARK, "")
        line = " · ".join(self.receipts_to_tell).replace("`", "'")
        return f"{said}\n\n{RECEIPT_MARK} `{line}`" if line else said

    @property
    def silent(self) -> bool:
        if self.successor_id or self.put_off:
            return True
        return self.status == "done" and self.reply.strip(" \n.`*") == NOTHING_TO_REPORT


class Reflection(Node):
    """The Archivist's first phase, kept whatever becomes of the second."""

    type: Literal["reflection"] = "reflection"
    text: Words
    cut_off: bool = False


class ImportedEvent(Node):
    """A line of an original Springdrift's cycle log, as it stood."""

    type: Literal["imported"] = "imported"
    original: dict[str, FreeWords]
