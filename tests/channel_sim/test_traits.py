"""The optional members of a user's part: their defaults, and the way through a wrapper."""

from types import SimpleNamespace

import pytest

from channel_sim.schemes import ChannelInversion, Private, Scheme, Sparse
from channel_sim.schemes.protocol import SchemeTraits
from ota_strategy.planners import Planner, make_planner
from ota_strategy.planners.protocol import PlannerTraits
from scripts.reference import documented

# These are the members for which inheritance matters, and which are asked for otherwise.
NOT_INHERITED = {"ignored_settings", "true_error", "transmit_band"}


@pytest.mark.parametrize(("kind", "traits"), [(Planner, PlannerTraits), (Scheme, SchemeTraits)])
def test_every_documented_member_has_a_default(kind, traits):
    ((_, entries),) = documented(kind)
    names = {name for listed, _, _ in entries for name in listed.split(", ")}
    assert names - NOT_INHERITED <= set(vars(traits))


def test_a_flag_that_is_assigned_later_reaches_through_budgeted():
    mine = SimpleNamespace(plan=print, by_update=True)
    outer = PlannerTraits(make_planner("budgeted", inner=mine))
    assert (outer.wideband, outer.every_round, outer.by_update) == (False, True, False)
    mine.wideband = True
    assert outer.wideband


def test_two_wrappers_forward_the_members_of_the_scheme_inside():
    mine = ChannelInversion()
    outer = Sparse(0.5, inner=Private(inner=mine))
    assert (outer.adds_noise, outer.refusal(4, 100), outer.expected_uses(100)) == (True, None, 50)
    mine.adds_noise = False
    assert not outer.adds_noise
