"""A simulated epidemic's noisy observations."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ocp.errors import InputError
from ocp.inference import noise
from ocp.model.model import Model
from ocp.model.symbolic.functions import evaluate
from ocp.problem.definition import Definition, Number
from ocp.problem.evidence import Data, Noise
from ocp.simulation.cvodes import distances, simulate
from ocp.simulation.policy import Policy

_ACCURACY = 1e-8


class Observer:
    """Watches the true epidemic. Each row is drawn once, from a stream of its own, so nothing that happens
    later can change it."""

    def __init__(self, truth: Definition, spreads: Mapping[str, float], seed: int) -> None:
        self._observations, self._seed = truth.evidence.observations, seed
        self.rows: dict[str, dict[float, float]] = {name: {} for name in self._observations}
        states, derivatives, outputs = dict(truth.states), dict(truth.derivatives), dict(truth.outputs)
        for name, each in self._observations.items():
            key = f"{name}.{each.noise.spread}"
            if each.noise.spread and each.spread is None and key not in spreads:
                raise InputError(
                    f"{truth.source}: observations.{name}: a rehearsal must know how noisy it is. "
                    f"Add {each.noise.spread} = VALUE there, or give --truth {key}=VALUE (truth=)."
                )
            outputs[f"(spread) {name}"] = (
                Number(spreads[key]) if key in spreads else each.spread or Number(1.0)
            )
            if each.counted:
                states[f"(seen) {name}"], derivatives[f"(seen) {name}"] = Number(0.0), each.expression
            else:
                outputs[f"(seen) {name}"] = each.expression
        self._model = Model(replace(truth, states=states, derivatives=derivatives, outputs=outputs))

    def seen(self, definition: Definition, done: Policy) -> Definition:
        """The definition with the rows up to the end of what was done, and no others, as its data."""
        times = {
            name: each.period * np.arange(int(done.end / each.period + 1e-9) + 1)
            for name, each in self._observations.items()
        }
        # Only the new rows need a stop, and the one before them, from which a count runs.
        new = {name: each[len(self.rows[name]) :] for name, each in times.items()}
        stops = np.unique(np.concatenate(list(new.values())))
        edges = np.union1d(done.times, stops[distances(stops, done.times) > 1e-9 * done.end])
        sides = np.stack([done.at(edges[:-1]), done.at(edges[1:], "left")], axis=1)
        policy = Policy(np.repeat(edges, 2)[1:-1], sides.reshape(2 * len(sides), -1), done.chosen)
        run = simulate(self._model, policy, accuracy=_ACCURACY)
        table = np.concatenate(
            [run.states, evaluate(self._model.equations.columns, *run.point).outputs], axis=2
        )
        names = [*self._model.definition.states, *self._model.definition.outputs]
        columns = dict(zip(names, np.vstack([table[0, 0], table[:, -1]]).T, strict=True))
        ends = np.r_[0, run.times[:, -1]]
        observations = {}
        for index, (name, each) in enumerate(self._observations.items()):
            values, spreads = (
                np.interp(new[name], ends, columns[f"({key}) {name}"]) for key in ("seen", "spread")
            )
            means = np.diff(values) if each.counted else values[1:]
            for time, mean, spread in zip(new[name][1:].tolist(), means, spreads[1:], strict=True):
                random = np.random.default_rng([self._seed, index, len(self.rows[name]), 2])
                self.rows[name][time] = float(noise.sample(each.noise, np.array(mean), spread, random))
            # Lognormal noise has no likelihood at zero.
            rows = {
                time: value
                for time, value in self.rows[name].items()
                if value > 0 or each.noise is not Noise.LOGNORMAL
            }
            observations[name] = replace(each, data=Data(tuple(rows), tuple(rows.values())))
        return replace(definition, evidence=replace(definition.evidence, observations=observations))
