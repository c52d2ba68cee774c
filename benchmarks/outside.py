"""Results known from outside, measured through the public interface. Prints both.

python -m benchmarks.outside [feasibility] [best_gain] [truncation] [power_control] [correlation]
"""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import j0

from channel_sim.arrays import FloatArray
from channel_sim.schemes.air import Reception, Uplink
from ota_strategy import ArraySettings, ChannelSettings, Radio, make_planner, make_scheme, solve

# Yang et al., arXiv 1812.11750, figure 5, as read off by the AirCompKit project, to within 0.03.
YANG = {2: 0.0, 3: 0.14, 4: 0.39, 5: 0.78, 6: 0.95, 7: 0.97, 8: 1.0}


class Check(NamedTuple):
    """`error` is the standard error of `ours`."""

    case: str
    outside: float
    ours: float
    error: float = 0.0


def unit_radio(array: ArraySettings, **channel: Any) -> Radio:
    """Channels of mean gain 1, and a power limit of 1 W."""
    channel.setdefault("noise_dbm", -20)
    settings = ChannelSettings(path_loss_db=0, path_loss_exponent=0, power_dbm=30, **channel)
    return Radio(settings, array)


def mean_of(case: str, outside: float, values: Any) -> Check:
    return Check(case, outside, np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values)))


def best_gains(radio: Radio, users: int, draws: int, effort: int) -> FloatArray:
    """For each draw of so many users, the weakest gain under `select_all`'s plan."""
    planner, samples, gains = make_planner("select_all", effort=effort), np.ones(users), []
    # The last users first, so that the radio draws all of them once.
    for group in np.arange(draws * users).reshape(draws, users)[::-1]:
        plan = solve(radio.problem(1, group, samples, None), planner)
        gains.append(np.abs(radio.uplink(1, group, samples, plan).true).min() ** 2)
    return np.array(gains[::-1])


def feasibility(draws: int = 400) -> Iterator[Check]:
    """How often some beamformer gives all of 20 users with CN(0, I) channels -3 dB."""
    for antennas, published in YANG.items():
        gains = best_gains(unit_radio(ArraySettings(antennas), model="rayleigh"), 20, draws, 1)
        yield mean_of(f"N = {antennas}", published, gains >= 10**-0.3)


def multipath_radio(paths: int) -> Radio:
    return unit_radio(
        ArraySettings(1, (24, 24)), model="multipath", paths=paths, directions="half_sphere"
    )


def best_gain(draws: int = 100) -> Iterator[Check]:
    """The mean best gain of one movable antenna with L equal Rayleigh paths, in 24 x 24."""
    for paths in (1, 2, 3, 8):
        gains = best_gains(multipath_radio(paths), 1, draws, 1)
        yield mean_of(f"L = {paths}", 1 + (paths - 1) * np.pi / 4, gains)


def one_antenna(users: int, scheme: str, **options: Any) -> tuple[Uplink, Reception]:
    """Users under Rayleigh fading send signals of size 1."""
    radio = unit_radio(ArraySettings(1), model="rayleigh", noise_dbm=33)
    everyone, samples = np.arange(users), np.ones(users)
    plan = radio.problem(1, everyone, samples, None).plan([1], selected=everyone)
    uplink, signals = radio.uplink(1, everyone, samples, plan), list(np.ones((users, 1)))
    return uplink, make_scheme(scheme, **options).transmit(
        signals, uplink, np.random.default_rng(0)
    )


def truncation(users: int = 10_000) -> Iterator[Check]:
    """The share of users that a threshold of g times the mean gain cuts."""
    for threshold in (0.1, 0.5, 2.0):
        _, reception = one_antenna(users, "truncated", threshold_db=10 * np.log10(threshold))
        yield mean_of(f"g = {threshold}", 1 - np.exp(-threshold), reception.powers == 0)


def power_control(users: int = 20) -> Iterator[Check]:
    """`mmse` has the weakest users at full power and the rest inverting, and nothing is better."""
    uplink, reception = one_antenna(users, "mmse")
    order = np.argsort(np.abs(uplink.true))
    links, powers = np.abs(uplink.true[order]), reception.powers[order]
    full = np.isclose(powers, 1, rtol=1e-9)
    arrivals = (links * np.sqrt(powers))[~full]

    def error(values: FloatArray) -> float:
        scale, amplitudes = values[0] / users, values[1:]
        misses = scale * links * amplitudes - 1 / users
        return float(users**2 * (misses @ misses + scale**2 * uplink.noise_power / 2))

    bounds, tight = [(0, None), *[(0, 1)] * users], {"ftol": 1e-14, "gtol": 1e-10}
    free = minimize(error, np.full(users + 1, 0.5), bounds=bounds, options=tight)
    ours = error(np.array([1 / arrivals[0], *np.sqrt(powers)]))
    yield Check(
        "users at full power, by a general optimiser", (free.x[1:] > 1 - 1e-6).sum(), full.sum()
    )
    yield Check("those of them that are not the weakest", 0, full[full.sum() :].sum())
    yield Check("strongest over weakest arrival of the rest", 1, arrivals.max() / arrivals.min())
    yield Check("error over a general optimiser's", 1, ours / free.fun)


def correlation(users: int = 10_000) -> Iterator[Check]:
    """Of the channel at two places d wavelengths apart, along x, along y and on a slant."""
    theories = {"ring": lambda d: j0(2 * np.pi * d), "half_sphere": lambda d: np.sinc(2 * d)}
    for directions, theory in theories.items():
        radio = unit_radio(ArraySettings(2), model="multipath", directions=directions)
        channel = radio.problem(1, np.arange(users), np.ones(users), None).channel
        for offset in ((0.25, 0), (0, 0.5), (0.45, 0.6)):
            here, there = channel.at(np.array([(0, 0), offset])).T
            distance = np.hypot(*offset)
            case = f"{directions}, d = {distance:g}"
            yield mean_of(case, theory(distance), (here * there.conj()).real)


def main() -> None:
    checks = {
        f.__name__: f for f in (feasibility, best_gain, truncation, power_control, correlation)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default="all", choices=["all", *checks])
    names = parser.parse_args().names
    for name in checks if "all" in names else names:
        print(
            f"\n{checks[name].__doc__}\n\n| Case | Outside | Ours (95% interval) |\n|---|---|---|"
        )
        for case, outside, ours, error in checks[name]():
            interval = f" ± {1.96 * error:.3f}" if error else ""
            print(f"| {case} | {outside:.3f} | {ours:.3f}{interval} |", flush=True)


if __name__ == "__main__":
    main()
