"""Whether the sampler, or the search for the maximum, did its job."""

import pandas as pd

from bayes_rr.checks.fitted import Fitted
from bayes_rr.checks.result import Check, grade

# A fit warns of any doubt. Past these limits its numbers should not be used at all.
_FAILING_R_HAT = 1.05
_FAILING_ESS = 100
_FAILING_DIVERGENCES = 0.01


def check_convergence(fitted: Fitted) -> Check:
    fit, record = fitted.fit, fitted.fit._run_record()
    if not fitted.is_posterior:
        table = pd.DataFrame([{key: record[key] for key in ("converged", "loglik", "n_parameters")}])
        verdict = grade(fails=not record["converged"], warns=fit._find_warnings())
        detail = " ".join(fit._find_warnings()) or "The search reached a maximum. Nothing needs changing."
        return Check("convergence", verdict, detail, record["loglik"], table)

    r_hat, ess, divergences = record["max_r_hat"], record["min_ess_bulk"], record["divergences"]
    is_usable = (
        r_hat < _FAILING_R_HAT and ess >= _FAILING_ESS and divergences <= _FAILING_DIVERGENCES * len(fit._latent)
    )
    verdict = grade(fails=record["interrupted"] or not is_usable, warns=fit._sampler_warnings())
    detail = f"Largest R-hat {r_hat:.3f}, least bulk ESS {ess:.0f}, {divergences} divergences. "
    detail += " ".join(fit._sampler_warnings()) or "The chains agree. Nothing needs changing."
    return Check("convergence", verdict, detail, r_hat, fit._convergence.reset_index())
