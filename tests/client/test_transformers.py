"""Models of transformers and peft as they are, against a plain loop on `model(**batch).loss`."""

import datasets
import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.utils.rnn import pad_sequence

from client.app import BUFFERS_KEY, arrays_in
from client.learner.model_state import FROZEN_KEY
from server.parts import check_simulation
from server.storage.checkpoint import load_checkpoint
from server.training import rounds
from tests.client.test_inputs_and_outputs import (
    FEATURES,
    TWO,
    descended,
    halves,
    last_row,
    settings,
)
from tests.support import metrics, run, small

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("transformers")]
VOCABULARY, PAD, END = 30, 1, 2
RNG = np.random.default_rng(0)
# Each user has equally many tokens, so that the mean over users is the mean over tokens.
TOKENS = [[*RNG.integers(3, VOCABULARY, 2 + row % 5).tolist(), END] for row in range(60)]
RAGGED = {"input_ids": TOKENS, "attention_mask": [[1] * len(each) for each in TOKENS]}
IN_ORDER = {"data.split": lambda labels, users, rng: np.split(np.arange(60), users)}
SIZES = {"vocab_size": VOCABULARY, "pad_token_id": PAD, "eos_token_id": END, "bos_token_id": 0}
LAYERS = {"hidden_size": 8, "num_hidden_layers": 1, "num_attention_heads": 2}
CONFIGS = {
    "distilbert": {"hidden_dim": 8, "dropout": 0, "attention_dropout": 0, "seq_classif_dropout": 0},
    "bert": {"intermediate_size": 8, "hidden_dropout_prob": 0, "attention_probs_dropout_prob": 0},
    "gpt2": {"resid_pdrop": 0, "embd_pdrop": 0, "attn_pdrop": 0},
    "t5": {"d_ff": 8, "dropout_rate": 0, "num_decoder_layers": 1, "decoder_start_token_id": PAD},
}


def tiny(kind, task, **options):
    def build():
        transformers = pytest.importorskip("transformers")
        config = transformers.AutoConfig.for_model(kind, **SIZES | LAYERS | CONFIGS[kind] | options)
        return getattr(transformers, f"AutoModelFor{task}").from_config(config)

    return build


def with_lora(build, task, **options):
    def wrapped():
        peft = pytest.importorskip("peft")
        return peft.get_peft_model(build(), peft.LoraConfig(task_type=task, r=2, **options))

    return wrapped


def batch_of(columns):
    """What transformers' padding collators make of the rows."""
    fills = {"input_ids": PAD, "labels": -100}
    return {
        name: pad_sequence([*map(torch.tensor, rows)], True, fills.get(name, 0))
        if isinstance(rows[0], list)
        else torch.tensor(rows)
        for name, rows in columns.items()
    }


CLASSES = RAGGED | {"labels": TWO.tolist()}
TAGS = RAGGED | {"labels": [[-100] + [token % 3 for token in each[1:]] for each in TOKENS]}
SEGMENTS = {"token_type_ids": [[0] + [1] * (len(each) - 1) for each in TOKENS]}
LANGUAGE = RAGGED | {"labels": TOKENS}
GPT2 = tiny("gpt2", "CausalLM")
TASKS = {
    "classifier": (tiny("distilbert", "SequenceClassification"), CLASSES),
    "pairs of sentences": (tiny("bert", "SequenceClassification"), CLASSES | SEGMENTS),
    "decoder as classifier": (tiny("gpt2", "SequenceClassification"), CLASSES),
    "ratings": (
        tiny("bert", "SequenceClassification", num_labels=1),
        RAGGED | {"labels": TWO.float().tolist()},
    ),
    "tagger": (tiny("bert", "TokenClassification", num_labels=3), TAGS),
    "language model": (GPT2, LANGUAGE),
    "translation": (tiny("t5", "Seq2SeqLM"), RAGGED | {"labels": [each[1:] for each in TOKENS]}),
    "lora": (with_lora(GPT2, "CAUSAL_LM", fan_in_fan_out=True), LANGUAGE),
    "lora classifier": (
        with_lora(tiny("bert", "SequenceClassification"), "SEQ_CLS"),
        CLASSES | SEGMENTS,
    ),
}


@pytest.mark.parametrize("task", TASKS)
def test_a_model_works_as_it_is_on_a_tokenised_table(tmp_path, task):
    build, columns = TASKS[task]
    batch = batch_of(columns)
    trained, loss = descended(build, lambda model: model(**batch).loss)
    others = {"text": ["words"] * 60, "idx": range(60), "offsets": [[[0, 1]], [[0, 1]] * 2] * 30}
    row = last_row(tmp_path, settings(halves(columns | others), build) | IN_ORDER)
    assert row["test_loss"] == pytest.approx(loss, abs=2e-6) == row["train_loss"]
    guesses, labels = trained(**batch).logits.argmax(-1), batch["labels"]
    if task in ("language model", "lora"):
        guesses, labels = guesses[:, :-1], labels[:, 1:]
    right = np.nan if task == "ratings" else (guesses == labels)[labels >= 0].double().mean().item()
    assert row["test_accuracy"] == pytest.approx(right, nan_ok=True)


@pytest.mark.parametrize(
    ("data", "changes"),
    [
        (halves(RAGGED, test=halves(RAGGED)["test"].shuffle(0)), {}),
        (halves(CLASSES), {"data.target": "input_ids"}),
        (halves(batch_of(RAGGED)).with_format("torch"), {}),
        (halves(LANGUAGE).with_transform(lambda batch: batch), {}),
        (halves(RAGGED).with_transform(lambda batch: batch), {}),
    ],
    ids=["no labels", "other labels", "padded", "on demand", "on demand with no labels"],
)
def test_a_language_model_predicts_its_own_tokens(tmp_path, monkeypatch, data, changes):
    monkeypatch.setattr("client.learner._MOST", 7)
    _, loss = descended(GPT2, lambda model: model(**batch_of(LANGUAGE)).loss)
    row = last_row(tmp_path, settings(data, GPT2) | IN_ORDER | changes)
    assert row["test_loss"] == pytest.approx(loss, abs=2e-6)


def test_the_test_set_may_have_another_length_and_a_loss_may_be_given(tmp_path):
    build, short = TASKS["classifier"][0], {name: rows[::5] for name, rows in CLASSES.items()}
    trained, _ = descended(build, lambda model: model(**batch_of(CLASSES)).loss)
    data = halves(CLASSES, test=datasets.Dataset.from_dict(short))
    losses = ["cross_entropy", nn.CrossEntropyLoss, lambda out, y: nn.CrossEntropyLoss()(out[0], y)]
    for place, loss in enumerate(losses):
        found = last_row(tmp_path / str(place), settings(data, build, loss))["test_loss"]
        assert found == pytest.approx(trained(**batch_of(short)).loss.item(), abs=2e-6)


@pytest.mark.parametrize(
    ("build", "columns", "words"),
    [
        (tiny("bert", "MaskedLM"), RAGGED, "no labels but its own tokens"),
        (tiny("bert", "SequenceClassification"), RAGGED, "data.target names"),
        (GPT2, CLASSES, "data.target"),
        (GPT2, {"input_ids": TOKENS}, "'input_ids' in row 1 has the shape"),
    ],
)
def test_labels_that_do_not_suit_the_model_are_refused(build, columns, words):
    with pytest.raises(ValueError, match=words):
        check_simulation(small(settings(halves(columns), build)))


def test_only_the_adapters_are_sent_and_stored(tmp_path, monkeypatch):
    build, sent, exchange = TASKS["lora"][0], [], rounds.TrainingRounds._exchange

    def watched(self, messages, round_number):
        replies = exchange(self, messages, round_number)
        sent.extend([*arrays_in(each.content, BUFFERS_KEY)] for each in (*messages, *replies))
        return replies

    monkeypatch.setattr(rounds.TrainingRounds, "_exchange", watched)
    changes = settings(halves(LANGUAGE), build, planner="mrt", channel__noise_dbm=-110)
    whole = run(tmp_path / "whole", changes)
    parameters = dict(build().named_parameters())
    assert sent and not parameters.keys() & {name for names in sent for name in names}
    stored = load_checkpoint(whole.checkpoint)
    assert stored.weights.size == sum(p.numel() for n, p in parameters.items() if "lora" in n)
    assert FROZEN_KEY in stored.buffers and not parameters.keys() & stored.buffers.keys()
    run(tmp_path / "parts", changes | {"rounds": 1})
    assert metrics(run(tmp_path / "parts", changes, True)).equals(metrics(whole))


SHIFT = [0.0]


def with_frozen_layer(shape, outputs):
    frozen = nn.Linear(3, 3).requires_grad_(False)
    frozen.weight += SHIFT[0]
    return nn.Sequential(frozen, nn.Linear(3, outputs))


def features(train, folder):
    return FEATURES, TWO


def test_frozen_parameters_that_differ_are_noticed_by_a_node_and_on_resuming(tmp_path):
    named = {"data.name": f"{__name__}:features", "model.name": f"{__name__}:with_frozen_layer"}
    changes = settings(None) | named
    buffers = load_checkpoint(run(tmp_path, changes).checkpoint).buffers
    try:
        SHIFT[0] = 1e-7
        assert check_simulation(small(changes)).evaluator.learner.state.has_frozen_of(buffers)
        SHIFT[0] = 0.01
        evaluator = check_simulation(small(changes)).evaluator
        with pytest.raises(ValueError, match="frozen parameters are not the server's"):
            evaluator.learner.train(
                evaluator.learner.initial_weights, evaluator.samples, 1, 0, buffers
            )
        with pytest.raises(ValueError, match="frozen parameters, which are not stored"):
            run(tmp_path, changes | {"rounds": 3}, True)
    finally:
        SHIFT[0] = 0.0
