import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from client.datasets.dataset import Dataset, numbered
from client.partitions import partition
from client.partitions.sized import partition_sizes
from client.settings import DataSettings

LABELS = np.arange(30_000) % 10
DATA = Dataset(np.zeros((len(LABELS), 1)), LABELS, numbered(10))


def class_counts(users=100, **options):
    parts = partition(DATA, DataSettings(**options), users, seed=0)
    return np.array([np.bincount(LABELS[rows], minlength=10) for rows in parts])


@pytest.mark.slow
@settings(deadline=None, derandomize=True, max_examples=60)
@given(
    st.sampled_from(["stratified", "iid", "dirichlet", "shards"]),
    st.integers(1, 100),
    st.sampled_from([1, 7, 300]),
    st.sampled_from([0, 1.5]),
)
def test_everyone_gets_their_size_and_no_sample_is_used_twice(split, users, each, spread):
    options = DataSettings(split=split, samples_per_user=each, size_spread=spread)
    parts = partition(DATA, options, users, seed=1)
    assert [len(rows) for rows in parts] == partition_sizes(options, users, 1).tolist()
    assert min(map(len, parts)) >= 1
    assert len(set(np.concatenate(parts))) == users * each


def test_stratified_gives_everyone_27_of_each_class():
    assert (class_counts() == 27).all()


def test_dirichlet_shares_have_the_variance_of_theory():
    shares = class_counts(300, split="dirichlet", dirichlet_alpha=0.5, samples_per_user=50) / 50
    assert shares.var() == pytest.approx(0.09 * (50 + 5) / (50 * (1 + 5)), rel=0.1)


def test_two_shards_give_about_two_classes():
    held = (class_counts(split="shards") > 0).sum(axis=1)
    assert np.median(held) == 2
    assert held.max() <= 4


def test_sizes_are_log_normal_with_the_stated_spread():
    sizes = partition_sizes(DataSettings(size_spread=0.8), 5000, seed=0)
    assert np.log(sizes).std() == pytest.approx(0.8, rel=0.05)


def test_a_class_that_runs_short_is_named():
    lopsided = Dataset(np.zeros((100, 1)), (np.arange(100) < 90).astype(int), ("rare", "common"))
    with pytest.raises(ValueError, match="20 samples of class 'rare', but there are only 10"):
        partition(lopsided, DataSettings(samples_per_user=20), 2, seed=0)
