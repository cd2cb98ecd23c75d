"""From a simulated trial's table to its report: figures in the working folder, and numbers on the screen."""

import numpy as np
import polars as pl

import polars_misscens as mc

rng, n = np.random.default_rng(1), 1000
drug, age, late = rng.random(n) < 0.5, rng.normal(63, 9, n).round(), rng.random(n) < 0.4
rates = [0.022 * 0.8**drug * 1.8**late * 1.02 ** (age - 63), np.full(n, 0.004), 0.005 + 0.004 * drug]
times = np.vstack([rng.exponential(1 / np.array(rates)), until := rng.uniform(24, 48, n)])
outcome = np.array(["cancer", "other", "withdrew", "alive"])[times.argmin(axis=0)]
outcome = np.where(np.isin(outcome, ["cancer", "other"]) & (rng.random(n) < 0.25), "unknown", outcome)
df = pl.DataFrame({"months": times.min(axis=0), "outcome": outcome, "until": until, "age": age}).with_columns(
    arm=np.where(drug, "drug", "control"), stage=np.where(late, "IV", "III"), sex=rng.choice(["F", "M"], n)
)
dropouts = "lost=outcome == 'withdrew', until=until"
surv = f"Surv(months, outcome, event='cancer', censored=['alive', 'withdrew'], unknown='unknown', {dropouts})"
labels = {"months": "Months since randomisation", "drug": "Drug", "control": "Control", "stage": "Stage", "sex": "Sex"}

curves = mc.km_mar(df, f"{surv} ~ arm", auxiliary=["stage", "age"])
test = mc.logrank(df, f"{surv} ~ arm + strata(stage)", auxiliary="age")
ax = curves.plot(labels=labels, ticks=12, marks=False)
ax.set_title(f"Log-rank test, stratified by stage: p = {test.pvalue:.2g}").figure.savefig("curves.png", dpi=150)
print(curves.compare(tau=36))  # the months gained within three years

fit = mc.cox(df, formula := f"{surv} ~ arm + age + strata(stage)")
print(fit.table(labels))
by = ["stage", "sex", pl.when(pl.col("age") < 65).then(pl.lit("below 65")).otherwise(pl.lit("from 65")).alias("Age")]
mc.subgroups(df, formula, "arm", by).plot(labels=labels).figure.savefig("subgroups.png", dpi=150)

for of in ("unknown", "lost"):  # how much worse the drug arm's unknown deaths, or its dropouts, would have to be
    print(f"The tipping point for the {of}:", fit.tipping_point("arm", pl.col("arm") == "drug", of=of))
fit.plot_tipping_region("arm", "arm", [0.5, 1, 2, 4], of="lost").figure.savefig("dropouts.png", dpi=150)
