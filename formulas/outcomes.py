"""The left side: flags, labels and arithmetic that all describe the same outcome."""

import polars_misscens as mc

spells = mc.datasets.unemployment()
for outcome in (
    "Surv(spell, job, event='full-time', censored='none', unknown='unknown')",
    "Surv(spell, censor1, 1 - censor3, failed=censor1 + censor2 + censor3)",
    "Surv(spell, job == 'full-time', job != 'unknown', failed=job != 'none')",
):
    print(spells.misscens.km_mar(f"{outcome} ~ ui").quantile())
