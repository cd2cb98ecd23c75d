# Writes what R computes for the ridge, the log-likelihood, pseudo-values and the null Brier score.
#
#     Rscript validation/prediction.R
#
# It needs survival, cmprsk, riskRegression and jsonlite.
library(survival)
library(prodlim)

control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 50)
d <- transform(veteran, arm = trt - 1)
p <- transform(pbc, cause = factor(status), risk = pmin(bili / 20 + age / 300, 0.9))

ridge_of <- function(theta, ties) {
  fit <- coxph(Surv(time, status) ~ ridge(arm, karno, age, theta = theta), d, ties = ties, control = control)
  list(estimate = unname(coef(fit)), std_err = unname(sqrt(diag(vcov(fit)))), llf = fit$loglik[2], aic = extractAIC(fit)[2])
}
llf_of <- function(formula, data, ...) {
  fit <- coxph(formula, data, control = control, ...)
  c(logLik(fit), AIC(fit))
}
some <- seq(1, 137, by = 8)
of_veteran <- survfit(Surv(time, status) ~ 1, data = d)
of_pbc <- survfit(Surv(time, cause) ~ 1, data = p)
scores <- riskRegression::Score(list(model = p$risk), Hist(time, status) ~ 1, p, times = 2000, cause = 2, summary = "ipa",
                                metrics = "brier")$Brier$score
values <- list(
  version = format(packageVersion("survival")),
  ridge = list(efron = ridge_of(20, "efron"), breslow = ridge_of(20, "breslow")),
  llf = list(
    cox = llf_of(Surv(time, status) ~ arm + karno + strata(celltype), d),
    cause_specific_cox = llf_of(Surv(time, status == 1) ~ age + bili, p) + llf_of(Surv(time, status == 2) ~ age + bili, p),
    fine_gray = cmprsk::crr(p$time, p$status, cbind(p$age, p$bili), failcode = 2, gtol = 1e-12)$loglik
  ),
  pseudo = list(
    survival = pseudo(of_veteran, 100)[some], rmst = pseudo(of_veteran, 300, type = "rmst")[some],
    incidence = pseudo(of_pbc, 2000, type = "pstate")[some, 3]
  ),
  null_brier = scores$Brier[1], explained = scores$IPA[2]
)
jsonlite::write_json(values, "tests/support/prediction.json", digits = I(12), auto_unbox = TRUE)
