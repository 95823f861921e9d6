"""The language that the operator writes in, and an embedder that knows it."""

import re

from api.setup.interview import Interview, Topic
from schemas.errors import OperatorError
from schemas.retrieval import RetrievalSettings

_MULTILINGUAL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
_ENGLISH = re.compile(r"((british|american|us|uk) )?(english|eng|en)([_-]\w\w(\.[\w-]+)?| ?\(.*\))?\.?", re.I)


def _ask(interview: Interview) -> None:
    if not (language := interview.fact("language", "Which language do you write in?")):
        return
    if not any(map(str.isalpha, language)):
        raise OperatorError("Name a language, such as English.")
    retrieval, usual = interview.settings.retrieval, RetrievalSettings().fastembed_model
    english = all(map(_ENGLISH.fullmatch, re.split(r"\s*(?:[,/;+&]|\band\b)\s*", language)))
    chosen = usual if english else _MULTILINGUAL
    ours = retrieval.fastembed_model in (usual, _MULTILINGUAL) and not retrieval.fastembed_folder
    if not (ours and retrieval.embedder in ("auto", "fastembed")):
        interview.say("The embedder that you chose under [retrieval] stays.")
    elif chosen != retrieval.fastembed_model:
        interview.save({("retrieval", "fastembed_model"): chosen})
        interview.say(f"Memory will be searched by meaning with {chosen}, which the next start downloads.")
    interview.pin("language", language)


TOPIC = Topic("Your language", {"language": "The language that you write in, or several."}, _ask)
