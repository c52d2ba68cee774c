import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict

from fluidair.engines.local_grid import LocalGrid


def ask(grid, content):
    return list(grid.send_and_receive([Message(content, n, "train") for n in grid.get_node_ids()]))


def test_no_node_can_change_anothers_message_or_its_own_past_reply():
    kept = MetricRecord({"calls": [0]})

    def app(message, context):
        content = message.content
        content["arrays"]["w"].data = Array(content["arrays"]["w"].numpy() + 1).data
        content["config"]["list"].append(1)
        content["config"].pop("flag")
        kept["calls"][0] += 1
        content["metrics"] = kept
        return Message(content, reply_to=message)

    grid = LocalGrid(app, 3)
    config = ConfigRecord({"list": [0], "flag": True})
    sent = RecordDict({"arrays": ArrayRecord({"w": Array(np.zeros(1))}), "config": config})
    replies = [reply.content for reply in ask(grid, sent)]
    assert [r["arrays"]["w"].numpy().item() for r in replies] == [1, 1, 1]
    assert [r["config"]["list"] for r in replies] == [[0, 1]] * 3
    assert [r["metrics"]["calls"] for r in replies] == [[1], [2], [3]]
    assert list(sent) == ["arrays", "config"] and config == {"list": [0], "flag": True}
    assert sent["arrays"]["w"].numpy() == 0


def test_nodes_get_the_run_config_and_keep_their_state_only_if_they_succeed():
    def app(message, context):
        count = context.state.setdefault("own", MetricRecord({"count": 0}))
        count["count"] += context.run_config["stride"]
        if message.content["config"].get("fail"):
            context.run_config["stride"] = 7
        return Message(RecordDict({"metrics": count}), reply_to=message)

    grid = LocalGrid(app, 2, run_config={"stride": 5})
    rounds = [ask(grid, RecordDict({"config": ConfigRecord({"fail": n == 1})})) for n in range(3)]
    assert all("run_config" in reply.error.reason for reply in rounds[1])
    assert [reply.content["metrics"]["count"] for reply in rounds[2]] == [10, 10]
