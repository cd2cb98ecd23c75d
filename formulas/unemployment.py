"""Time to a full-time job, by unemployment insurance, when the type of 574 jobs is unknown (McCall 1996)."""

import polars as pl

import polars_misscens as mc

spells = mc.datasets.unemployment()
print(
    f"{spells.height:,} spells of unemployment, in fortnights. Those of unknown type did end in a job.\n"
    "The source gives no ending for 102 spells and does not say why. They are counted as censored.\n"
)
outcome = "Surv(spell, job, event='full-time', censored='none', unknown='unknown')"

curves = spells.misscens.km_mar(f"{outcome} ~ ui")
print(curves.summary())
ax = curves.plot()
ax.set(xlabel="Fortnights since the job was lost", ylabel="Share without a full-time job (net of other jobs)")
ax.figure.savefig("unemployment.png", dpi=150)
print("\nThe plot is in unemployment.png.")

print("\nThe share without a full-time job, and where dropping or censoring the unknown rows would have moved it:")
comparison = spells.misscens.diagnose(f"{outcome} ~ ui").comparison([6, 13, 26])
with pl.Config(float_precision=3, tbl_hide_dataframe_shape=True, tbl_hide_column_data_types=True):
    print(comparison.with_columns((pl.col("dropped", "censored") - pl.col("survival")).name.suffix(": error")), "\n")

print(spells.misscens.additive_hazards(f"{outcome} ~ ui + age + logwage + tenure").summary())
