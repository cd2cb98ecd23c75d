# Impute one table of covariate_designs.py with smcfcs, and print its 10 completed copies as one CSV.
# The skewed number is imputed on the log scale, on which it is about normal.
given <- commandArgs(trailingOnly = TRUE)
set.seed(as.integer(given[2]))
d <- transform(read.csv(given[1], na.strings = ""), g = factor(g), log_x = log(x))
d <- d[c("X", "cause", "z", "g", "log_x", "x")]
models <- paste0("Surv(X, cause == ", 1:2, ") ~ x + g + z")
predictors <- matrix(0, 6, 6)
predictors[4, c(3, 5)] <- predictors[5, c(3, 4)] <- 1
library(survival)
invisible(capture.output(imputed <- suppressWarnings(smcfcs::smcfcs(
  d, smtype = "compet", smformula = models, method = c("", "", "", "mlogit", "norm", "exp(log_x)"),
  predictorMatrix = predictors, m = 10
))))
write.csv(do.call(rbind, Map(cbind, imputed$impDatasets, imputation = 1:10)), row.names = FALSE)
