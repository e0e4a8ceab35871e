"""Whether the sampler, or the search for the maximum, did its job."""

from collections.abc import Mapping

import pandas as pd

from bayes_rr.checks.result import Check, grade
from bayes_rr.results.draws import PosteriorEstimates
from bayes_rr.results.estimates import Estimates
from bayes_rr.results.flags import OF_THE_MODEL, Doubt

# A fit warns of any doubt. Past these limits its numbers should not be used at all.
_FAILING_R_HAT = 1.05
_FAILING_ESS = 100
_FAILING_DIVERGENCES = 0.01


def check_convergence(fit: Estimates, warnings: Mapping[Doubt, str]) -> Check:
    record = fit.record()
    said = " ".join(text for doubt, text in warnings.items() if doubt not in OF_THE_MODEL)
    if not isinstance(fit, PosteriorEstimates):
        table = pd.DataFrame([{key: record[key] for key in ("converged", "loglik", "n_parameters")}])
        detail = said or "The search reached a maximum. Nothing needs changing."
        return Check("convergence", grade(fails=not record["converged"], warns=said), detail, record["loglik"], table)
    r_hat, ess, divergences = record["max_r_hat"], record["min_ess_bulk"], record["divergences"]
    is_usable = r_hat < _FAILING_R_HAT and ess >= _FAILING_ESS and divergences <= _FAILING_DIVERGENCES * len(fit.latent)
    verdict = grade(fails=record["interrupted"] or not is_usable, warns=said)
    detail = f"Largest R-hat {r_hat:.3f}, least bulk ESS {ess:.0f}, {divergences} divergences. "
    detail += said or "The chains agree. Nothing needs changing."
    return Check("convergence", verdict, detail, r_hat, fit.convergence.reset_index())
