"""Messages from every task to every other, in a number of tasks that is nearly linear.

Sending each message on its own takes b² tasks among b parties. Here a message travels in a few
hops, each of which settles one digit of its address, together with all that go the same way.
"""

import math
from typing import Any

from .tasks import Task, task

RADIX = 12  # up to this many parties, one hop does
Mail = dict[tuple[int, int], Any]  # by sender and receiver


def exchange(outboxes: list[Task], receivers: int) -> list[list[Task]]:
    """Route the senders' messages. Each receiver gets its own from a few tasks.

    Those are not joined here: Dask could join them on any worker, far from the receiver's data.
    """
    parties = max(len(outboxes), receivers)
    hops = max(math.ceil(math.log(parties, RADIX) - 1e-9), 1)
    radix = math.ceil(parties ** (1 / hops))
    arriving = {sender: [outbox] for sender, outbox in enumerate(outboxes)}
    for place in (radix**hop for hop in range(hops)):
        held = arriving
        arriving = {}
        for holder, parts in held.items():
            mail = task(_join, parts) if len(parts) > 1 else parts[0]
            for digit in range(radix):
                target = holder + (digit - holder // place % radix) * place
                if target % (place * radix) < receivers:
                    picked = task(_pick, [mail], place=place, radix=radix, digit=digit)
                    arriving.setdefault(target, []).append(picked)
    return [arriving[receiver] for receiver in range(receivers)]


def in_order(*parts: Mail) -> list[Any]:
    """One receiver's messages, by sender."""
    mail = _join(*parts)
    return [mail[key] for key in sorted(mail)]


def _pick(mail: Mail, *, place: int, radix: int, digit: int) -> Mail:
    return {key: message for key, message in mail.items() if key[1] // place % radix == digit}


def _join(*parts: Mail) -> Mail:
    return {key: message for part in parts for key, message in part.items()}
