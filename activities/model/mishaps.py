"""Telling the operator of what would otherwise go wrong unseen."""

from activities.model.habits import Habits
from memory.context.wire import holds_images
from memory.stores import Memory
from schemas.base import now
from schemas.cycle_log import ModelRequest, Usage
from schemas.gates import SensoryEvent
from schemas.transcript import Prompt

_FAILS_OPEN = {
    "classify": "The classifier, {model}, gave no answer, so a message went to the large model.",
    "canary": "A canary probe on {model} gave no answer, so a message went on without that check.",
}
_FAR_FEWER = 2.5
"""No tokenizer needs so many times fewer tokens than our estimate."""


def fails_open(memory: Memory, purpose: str, model: str, cause: str) -> None:
    use = purpose.partition(":")[0]
    if text := _FAILS_OPEN.get(use):
        _tell(memory, "check_skipped", f"{use}/{model}/{now().date()}", text.format(model=model), cause)


def unpriced(memory: Memory, model: str) -> None:
    if memory.spend.budgets(now(), capped_only=True):
        text = (
            f"The price of {model} is not known, so the caps in dollars cannot count its calls. The caps in"
            f' tokens still do. Give it under [prices."{model}"] in config.toml: 0 if it is free.'
        )
        _tell(memory, "price_unknown", model, text)


def unseen_images(memory: Memory, request: ModelRequest, prompt: Prompt) -> None:
    earlier = prompt.cached[0] + 1 if prompt.cached and len(prompt.cached) > 1 else 0
    blind = prompt.wire and "blind" in prompt.wire.quirks
    if blind and any(holds_images(memory.blobs.get(digest)) for digest in prompt.messages[earlier:]):
        text = f"{request.model} could not take an image, so it answered without seeing it."
        _tell(memory, "image_unseen", request.cycle_id, text)


def cut_prompt(memory: Memory, habits: Habits, sent: int, usage: Usage) -> None:
    """Ollama drops what does not fit its window, and reports no error."""
    if habits.endpoint.preset == "ollama" and 2_000 < usage.input_tokens < sent / _FAR_FEWER:
        text = (
            f"Ollama read {usage.input_tokens:,} tokens of a prompt of about {sent:,}, and seems to have"
            " dropped the rest. Start it with a larger OLLAMA_CONTEXT_LENGTH, and set that figure as"
            " context_window in config.toml."
        )
        _tell(memory, "prompt_cut", f"{habits.name}/{now().date()}", text)


def _tell(memory: Memory, name: str, key: str, text: str, detail: str = "") -> None:
    memory.librarian.write(SensoryEvent(id=f"{name}/{key}", name=name, text=text, detail=detail))
