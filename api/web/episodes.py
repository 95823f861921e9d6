"""The operator keeps an episode out of the agent's recall, or lets it back in."""

from fastapi import APIRouter

from activities.operator.desk import NotFound
from api.web.corrections import new_record_id
from api.web.running import Running
from schemas.api import Retirement
from schemas.narrative import EpisodeState

router = APIRouter()


@router.post("/episodes/{episode_id:path}/suppress")
def suppress_episode(episode_id: str, agent: Running, body: Retirement | None = None) -> EpisodeState:
    """No model is shown it again. The id is a cycle's or a summary's, or the start of one."""
    episodes = agent.services.memory.experience.episodes
    reason = agent.services.secrets.clean(body.reason if body else "")
    try:
        return EpisodeState(id=episodes.suppress(new_record_id(), None, episode_id, reason), suppressed=True)
    except LookupError as error:
        raise NotFound(str(error)) from None


@router.post("/episodes/{episode_id:path}/restore")
def restore_episode(episode_id: str, agent: Running) -> EpisodeState:
    """It can be recalled again."""
    episodes = agent.services.memory.experience.episodes
    try:
        return EpisodeState(id=episodes.restore(new_record_id(), None, episode_id), suppressed=False)
    except LookupError as error:
        raise NotFound(str(error)) from None
