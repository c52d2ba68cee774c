"""What all schemes share: the users' links, the sum of their signals, and the receiver noise."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from channel_sim.arrays import ComplexArray, FloatArray, IntArray
from channel_sim.interference.arriving import Arriving
from channel_sim.interference.data_users import SumRate
from channel_sim.schemes.sums import (
    Signal,
    mean_square_difference,
    pieces,
    separate_sums,
)
from channel_sim.state import State
from channel_sim.streams import complex_normal

_PER_USER = (
    *("true", "estimated", "samples", "max_power", "class_shares", "matched_gains", "user_ids"),
    *("channel_norms", "channels", "estimated_channels", "mean_gains"),
)


@dataclass(frozen=True)
class Uplink:
    """The links from the users who are asked to transmit to the server, after the beamformer.

    User u sends its real signal g_u as a_u g_u / v_u, where v_u is the signal's root mean square
    and |a_u|^2 <= P. With the unit-norm beamformer q and the channels h_u, the server receives

        q^H y[n] = sum_u z_u a_u g_u[n] / v_u + noise[n],   z_u = q^H h_u,   noise ~ CN(0, sigma^2).

    Attributes
    ----------
    true : complex, shape (users,)
        z_u as the signal meets it: an amplitude gain, path loss included. Only the simulation of
        the air may use it.
    estimated : complex, shape (users,)
        z_u as the server and the users believe it to be. A scheme decides from this.
    samples : shape (users,)
        S_u, each user's number of training samples.
    noise_power : float
        sigma^2, in watts, plus any interference that the server expects after the beamformer.
    max_power : float, or shape (users,)
        P, each user's power limit, in watts. It is an array only if the users' limits are listed.
    class_shares : shape (users, classes), or None
        Each class's fraction of each user's samples, if the scheme has `needs_class_shares`.
    overall_class_shares : shape (classes,), or None
        The same fractions of all the data, including that of users who are not asked.
    matched_gains : shape (users,), or None
        The power gain through a beam aimed at that user alone: ||h_u||^2 if h_u is known exactly.
    scratch : dict
        Shared by all the calls of `expected_error` for one plan. A scheme may keep a warm start
        in it.
    distortion : float
        kappa: each transmitter adds CN(0, kappa^2 |a_u|^2) to what it sends.
    round, rounds : int, and int or None
        This round, counted from 1, and the number of rounds in the run if that is known.
    user_ids : integers, shape (users,)
        Each user's number in the whole federation, which stays the same from round to round.
    state : dict
        What the scheme remembers: numbers, arrays and dicts of them. It is empty at first, is
        changed in place, and goes into the checkpoint. Each subcarrier has its own.
    entries : int or None
        The length of an update, on all subcarriers together. None if nothing is trained.
    channel_norms : shape (users,), or None
        The true ||h_u||: the amplitude gain of the server's best beam for that user.
    subcarriers : int
        Above 1 if the scheme is called for each of so many subcarriers in turn.
    channels, estimated_channels : complex, shape (users, antennas), or None
        h_u before the beamformer, as the signal meets it and as the server believes it to be.
    mean_gains : shape (users,), or None
        The mean of |h_u[i]|^2 over the fading, if the scheme has `needs_mean_gains`.
    interferers : Arriving or None
        The transmitters that are not learning. `superpose` adds their signals.
    """

    true: ComplexArray
    estimated: ComplexArray
    samples: FloatArray
    noise_power: float
    max_power: float | FloatArray
    class_shares: FloatArray | None = None
    overall_class_shares: FloatArray | None = None
    matched_gains: FloatArray | None = None
    scratch: dict[str, Any] = field(default_factory=dict, compare=False)
    distortion: float = 0.0
    round: int = 1
    rounds: int | None = None
    user_ids: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    state: State = field(default_factory=dict, compare=False)
    entries: int | None = None
    channel_norms: FloatArray | None = None
    subcarriers: int = 1
    channels: ComplexArray | None = None
    estimated_channels: ComplexArray | None = None
    mean_gains: FloatArray | None = None
    interferers: Arriving | None = None

    def __post_init__(self) -> None:
        if not len(self.user_ids):
            object.__setattr__(self, "user_ids", np.arange(np.shape(self.samples)[-1]))

    def of_users(self, users: IntArray) -> Uplink:
        """The links of the users at these places in its arrays."""
        arrays = {name: getattr(self, name) for name in _PER_USER}
        return replace(self, **{name: a[users] for name, a in arrays.items() if np.ndim(a)})

    @property
    def shares(self) -> FloatArray:
        """w_u, each user's fraction of these users' samples; shape (users,)."""
        return np.asarray(self.samples / self.samples.sum(axis=-1, keepdims=True))

    def ceilings(self, rms: FloatArray) -> FloatArray:
        """m_u = sqrt(P) |z_u| / v_u, the weight with which each user arrives at full power.

        `rms` holds v_u, shape (users,). Where that is zero, m_u is infinite.
        """
        reach = np.sqrt(self.max_power) * np.abs(self.estimated)
        if rms.all():
            return np.asarray(reach / rms)
        return np.asarray(np.divide(reach, rms, out=np.full_like(reach, np.inf), where=rms > 0))

    @property
    def receiver_noise(self) -> float:
        """sigma^2 without any interference, in watts."""
        return self.noise_power if self.interferers is None else self.interferers.receiver_noise

    def noise_through(self, combiner: ComplexArray) -> float:
        """The true power of noise and interference in c^H y, for a `combiner` c of any norm."""
        power = self.receiver_noise * np.vdot(combiner, combiner).real
        return float(power + (self.interferers.power_through(combiner) if self.interferers else 0))

    @property
    def true_noise_power(self) -> float:
        """`noise_power` with the interference that really passes the beamformer."""
        others = self.interferers
        return self.noise_power if others is None else self.noise_through(others.beamformer)

    def noise_at_antennas(self, rng: np.random.Generator, uses: int) -> ComplexArray:
        """Draw the noise and interference of so many channel uses; shape (antennas, uses)."""
        assert self.channels is not None
        noise = math.sqrt(self.receiver_noise) * complex_normal(rng, self.channels.shape[1], uses)
        if (others := self.interferers) is not None:
            noise += np.einsum("jn,je->ne", others.true, others.drawn(rng.spawn(1)[0], uses))
        return noise

    def coefficients(self, weights: FloatArray, rms: FloatArray) -> ComplexArray:
        """a_u = c_u v_u / z_u with the estimated z_u, for the arrival `weights` c_u."""
        found, sending = np.zeros(len(rms), dtype=complex), (rms > 0) & (weights > 0)
        found[sending] = weights[sending] * rms[sending] / self.estimated[sending]
        return found

    def back_off(self, weights: FloatArray, rms: FloatArray) -> float:
        """The factor on the arrival `weights` that leaves any data users their `min_rate`."""
        others = self.interferers
        if others is None or others.data_users is None or not others.data_users.min_rate:
            return 1.0
        assert self.estimated_channels is not None
        learners = self.coefficients(weights, rms)[:, None] * self.estimated_channels
        rate = SumRate(others.estimated, learners, self.receiver_noise)
        return math.sqrt(rate.back_off(others.data_users.min_rate))

    def data_metrics(self, weights: FloatArray, rms: FloatArray) -> dict[str, float]:
        """The metric `data_rate` beside users with these arrival `weights`, if it has a meaning."""
        if self.interferers is None or self.interferers.data_users is None:
            return {}
        assert self.channels is not None
        learners = self.coefficients(weights, rms)[:, None] * self.channels
        return {"data_rate": SumRate(self.interferers.true, learners, self.receiver_noise)()}

    @property
    def distortion_share(self) -> float:
        """kappa^2 / 2: the share of a signal's power that distortion adds to the real output."""
        return self.distortion**2 / 2


@dataclass(frozen=True)
class Reception:
    """The result of one transmission: the server's estimate, its error and its cost.

    Both errors are mean squares per entry, in the squared unit of the signals. They are taken
    against what the scheme means to deliver: its aggregate with no noise and exactly known
    channels. So they leave out the bias of weights that differ from the users' shares.

    Attributes
    ----------
    aggregate : real, shape (entries,)
        The estimate of the sample-weighted mean of the signals.
    mse_predicted : float
        The error that receiver noise and distortion are expected to cause; for a digital scheme,
        rounding.
    mse_measured : float
        The error that occurred: noise or rounding, plus the effect of wrong channel estimates
        and of phase errors.
    powers : shape (users,)
        Each user's mean transmit power while it sends, in watts.
    channel_uses : int
        The length of the transmission, in symbols.
    durations : shape (users,), or None
        For how many channel uses each user sends. None means that all send throughout.
    metrics : dict
        Numbers of the scheme's own, by name. They become columns, figures and entries of tables.
    reported_rms : float or None
        The v_u that every user reports in place of its own, if the scheme hides those.
    slowest_uses : int
        On a wide band, the channel uses of the subcarrier that has the most. Left at zero, they
        are taken to be spread evenly.
    reveals_rms : bool
        Whether the `powers` give away a v_u that the scheme hides.
    """

    aggregate: FloatArray
    mse_predicted: float
    mse_measured: float
    powers: FloatArray
    channel_uses: int
    durations: FloatArray | None = None
    metrics: Mapping[str, float] = field(default_factory=dict)
    reported_rms: float | None = None
    slowest_uses: int = 0
    reveals_rms: bool = False

    @property
    def energies(self) -> FloatArray:
        """Each user's transmit energy in watts x channel uses; shape (users,)."""
        symbols = float(self.channel_uses) if self.durations is None else self.durations
        return np.asarray(self.powers * symbols)

    def symbol_periods(self, subcarriers: int) -> int:
        """How long it lasts on so many subcarriers, which send at once: as long as the slowest."""
        return max(self.slowest_uses, math.ceil(self.channel_uses / subcarriers))

    @classmethod
    def exact(cls, aggregate: FloatArray, users: int) -> Reception:
        """A reception of `aggregate` that has no error and costs the `users` nothing."""
        return cls(aggregate, 0.0, 0.0, np.zeros(users), 0)

    @classmethod
    def silent(cls, signals: Sequence[Signal]) -> Reception:
        """The reception of a round in which none of the `signals` is sent."""
        return cls.exact(np.zeros(len(signals[0])), len(signals))


def superpose(
    signals: Sequence[Signal],
    rms: FloatArray,
    weights: FloatArray,
    divisor: float,
    uplink: Uplink,
    rng: np.random.Generator,
) -> Reception:
    """Simulate one transmission over the air, and return Re(q^H y) / `divisor` as its aggregate.

    `Uplink` gives the signal model. If all weights are zero, nobody sends and the server does not
    listen, so the aggregate is zero.

    Parameters
    ----------
    signals : one real array of shape (entries,) for each user
        g_u.
    rms : shape (users,)
        v_u, as from `root_mean_squares`.
    weights : shape (users,)
        c_u, the amplitude with which each signal is meant to arrive: a_u = c_u v_u / z_u, with
        the estimated z_u.
    divisor : float
        The sum of the weights, if the aggregate is to be a weighted mean.
    """
    if not weights.any():
        return replace(Reception.silent(signals), metrics=uplink.data_metrics(weights, rms))
    heard, coefficients = rms > 0, uplink.coefficients(weights, rms)
    # The signals are real, so only the real part of each arrival reaches the output.
    arrivals = (uplink.true * coefficients).real / np.where(heard, rms, 1)
    aggregate, intended = separate_sums(signals, np.array([arrivals, weights]))
    deviation = math.sqrt(noise_variance(uplink, uplink.true * coefficients, uplink.receiver_noise))
    for piece in (aggregate[entries] for entries in pieces(len(aggregate))):
        piece += rng.standard_normal(len(piece)) * deviation
    if (others := uplink.interferers) is not None and others.kind.uncancelled:
        # Their symbols have a stream of their own, which leaves the receiver's noise as it was.
        own, links = rng.spawn(1)[0], others.true @ others.beamformer.conj()
        for piece in (aggregate[entries] for entries in pieces(len(aggregate))):
            piece += np.einsum("j,je->e", links, others.drawn(own, len(piece))).real
    aggregate /= divisor
    intended /= divisor
    expected = noise_variance(uplink, uplink.estimated * coefficients, uplink.noise_power)
    return Reception(
        aggregate,
        mse_predicted=float(expected / divisor**2),
        mse_measured=mean_square_difference(aggregate, intended),
        powers=np.abs(coefficients) ** 2,
        channel_uses=len(aggregate),
        metrics=uplink.data_metrics(weights, rms),
    )


def noise_variance(uplink: Uplink, amplitudes: ComplexArray | FloatArray, noise: float) -> Any:
    """The variance of this `noise` and of distortion in Re(q^H y), for the arrivals z_u a_u."""
    arriving = np.square(np.abs(amplitudes)).sum(axis=-1) if uplink.distortion else 0.0
    return noise / 2 + uplink.distortion_share * arriving
