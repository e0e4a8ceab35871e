from dataclasses import dataclass

from bayes_rr.engine import tape as t
from bayes_rr.engine.likelihood import Likelihood


@dataclass
class Transport:
    density: Likelihood
    to_latent: t.Program


def fit_transport(problem, overdispersion, seed, cores):
    L = problem.layout
    z = [L.tape.input(n) for n in L.inputs]
    return Transport(
        Likelihood(
            problem.structure.graph,
            L.tape,
            L.weights,
            problem.observations.counts / overdispersion,
            term=-0.5 * t.total([a * a for a in z]),
            inputs=L.inputs,
        ),
        L.tape.compile(z, L.inputs),
    )
