"""A radio draws its interferers as further users, so they meet any hardware as the users do."""

from dataclasses import replace

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray
from channel_sim.channels import Channel, Controls
from channel_sim.channels.precoding import from_first_antenna
from channel_sim.hardware import Hardware, Scenario
from channel_sim.interference import BUILT_IN
from channel_sim.interference.arriving import Arriving
from channel_sim.interference.transmitters import Interference
from channel_sim.propagation import RandomChannels, path_gain
from channel_sim.propagation.knowledge import Knowledge
from channel_sim.propagation.shadowing import with_path_loss
from channel_sim.propagation.wideband import carrier_index
from channel_sim.schemes.air import Uplink
from channel_sim.settings import ChannelSettings
from channel_sim.trial_streams import user_stream
from ota_strategy.interference.known import Interferers, shared_controls
from ota_strategy.registry import Registry
from ota_strategy.under_plan import channels_under

INTERFERENCE = Registry(
    "interference",
    BUILT_IN,
    method="symbols(rng, uses). Inherit it from channel_sim.interference.Interference",
)


class InterfererRows:
    """The `rows` of a channel that follow those of all the run's `users`."""

    def __init__(self, kind: Interference, settings: ChannelSettings, users: int | None) -> None:
        if users is None:
            raise ValueError("a radio with interference must know its users: give Radio(users=...)")
        if settings.noise_dbm is None:
            raise ValueError("interference needs receiver noise too: set channel.noise_dbm")
        self.rows, self._kind, self._settings = range(users, users + kind.count), kind, settings
        self._powers = np.asarray(kind.powers(settings), float)
        if self._powers.shape != (kind.count,) or not (self._powers >= 0).all():
            name = type(kind).__name__
            raise ValueError(f"{name}.powers must return {kind.count} powers of zero or more watts")

    def placed(
        self, channels: list[Channel], hardware: Hardware, scenario: Scenario, round_number: int
    ) -> list[Channel]:
        """The versions of a round's channel, with the interferers at their `distance_m`."""
        if self._kind.distance_m is None:
            return channels
        drawn, settings = scenario.propagation, self._settings
        has_own_distances = "channel.distance_m" in hardware.ignored(scenario)
        if has_own_distances or not isinstance(drawn, RandomChannels):
            raise ValueError(
                "interference.distance_m has no meaning here, since channel.distance_m does not "
                "set this channel's path loss. Leave it out, and set interference.power_dbm"
            )
        nearest, furthest = np.broadcast_to(self._kind.distance_m, 2)
        places = user_stream(scenario.seed, "interferers").random((len(self.rows), 1))[:, 0]
        distances = nearest + (furthest - nearest) * places
        wanted = path_gain(distances, settings.path_loss_db, settings.path_loss_exponent)
        factors = np.ones(channels[0].users)
        factors[self.rows] = np.sqrt(wanted / drawn.mean_gains(round_number)[self.rows])
        return with_path_loss(channels, factors)

    def known(self, whole: Knowledge) -> Interferers | None:
        """The interferers of a round's problem. None if all their power is cancelled."""
        if not (powers := self._powers * self._kind.uncancelled).any():
            return None
        band = self._own(whole).known
        return Interferers(band[carrier_index(len(band))], powers, band if len(band) > 1 else ())

    def beside(
        self,
        uplinks: list[Uplink],
        whole: Knowledge,
        beamformers: ComplexArray,
        positions: FloatArray | None,
        controls: Controls,
        robust: bool,
    ) -> list[Uplink]:
        """The users' links on each subcarrier, with the interferers under the same plan."""
        own, roots, noise = self._own(whole), np.sqrt(self._powers)[:, None], uplinks[0].noise_power
        true, known = channels_under(own, positions, shared_controls(own.true[0], controls), robust)
        expected = np.zeros(len(uplinks))
        if (planned := self.known(whole)) is not None:
            errors = whole.uncertainty if robust else None
            expected = planned.powers_through(beamformers, positions, controls, errors)
        return [
            replace(
                uplink,
                noise_power=noise + float(expected[k]),
                interferers=Arriving(self._kind, roots * true[k], roots * known[k], beam, noise),
            )
            for k, (uplink, beam) in enumerate(zip(uplinks, beamformers, strict=True))
        ]

    def _own(self, whole: Knowledge) -> Knowledge:
        true, known, uncertainty = whole.of_users(np.array(self.rows))
        true, known = (list(map(from_first_antenna, each)) for each in (true, known))
        return Knowledge(true, known, uncertainty)
