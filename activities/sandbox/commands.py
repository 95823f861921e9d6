"""Running the backends' own commands."""

import asyncio
import contextlib
import os

from activities.sandbox.box import SandboxError, last_words

_KEPT = ("PATH", "HOME", "USER", "TMPDIR", "XDG_", "DBUS_", "CONTAINER", "REGISTRY_AUTH_FILE", "SSL_CERT_")


def environment() -> dict[str, str]:
    """What Podman needs of the agent's, which leaves out every key."""
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_KEPT) or name.upper().endswith("_PROXY")
    }


async def output_of(command: list[str], seconds: float = 60) -> str:
    process = await asyncio.create_subprocess_exec(
        *command,
        env=environment(),
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    try:
        output, errors = await asyncio.wait_for(process.communicate(), seconds)
    except TimeoutError:
        raise SandboxError(f"{command[0]} gave no answer in {seconds:g} s") from None
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()
    if process.returncode:
        raise SandboxError(last_words(errors))
    return output.decode(errors="replace")
