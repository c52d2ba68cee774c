"""Waits for the replies of simulated users. A simulation's grid is in memory, and cheap to ask."""

import time

from flwr.app import Message
from flwr.serverapp import Grid

# A pause is a share of the time waited so far, within these limits. The longest is Flower's own.
_SHORTEST_PAUSE, _LONGEST_PAUSE, _SHARE = 0.005, 0.1, 0.05


def prompt_replies(grid: Grid, messages: list[Message], timeout: float) -> list[Message]:
    """What `grid.send_and_receive` gives, without its tenth of a second between two looks.

    The `messages` are taken out of their list, so that a grid can free each once it is answered.
    """
    messages.reverse()
    handed = (messages.pop() for _ in range(len(messages)))
    waiting, started = set(grid.push_messages(handed)), time.monotonic()
    replies: list[Message] = []
    while True:
        arrived = list(grid.pull_messages(waiting))
        replies += arrived
        waiting -= {reply.metadata.reply_to_message_id for reply in arrived}
        if not waiting or (waited := time.monotonic() - started) >= timeout:
            return replies
        time.sleep(min(max(_SHARE * waited, _SHORTEST_PAUSE), _LONGEST_PAUSE))
