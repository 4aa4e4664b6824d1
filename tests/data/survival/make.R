# Writes patients.tsv and coxph.tsv here: Rscript make.R
library(survival)
set.seed(1)
n <- 120
d <- data.frame(stratum = rep(0:2, each = n / 3), age = round(rnorm(n, 60, 8)))
for (name in c("m1", "m2", "m3")) d[[name]] <- round(rnorm(n) + 0.03 * d$age, 3)
death <- rexp(n, exp(0.8 * d$m1 - 0.3 * d$m2 + 0.02 * d$age + 0.5 * d$stratum) / 200)
lost <- runif(n, 0, 40)
d$time <- ceiling(pmin(death, lost))  # whole months, so that there are ties
d$event <- as.integer(death <= lost)
write.table(d, "patients.tsv", sep = "\t", quote = FALSE, row.names = FALSE)

rows <- list()
for (others in c("1", "age", "strata(stratum)", "age + strata(stratum)")) {
  for (name in c("m1", "m2", "m3")) {
    d$activity <- d[[name]] / sd(d[[name]])
    null <- coxph(as.formula(paste("Surv(time, event) ~", others)), d)
    full <- coxph(as.formula(paste("Surv(time, event) ~ activity +", others)), d)
    ratio <- 2 * (tail(full$loglik, 1) - tail(null$loglik, 1))
    p <- pchisq(ratio, 1, lower.tail = FALSE)
    rows[[length(rows) + 1]] <- data.frame(others, module = name, effect = coef(full)[[1]], p)
  }
}
write.table(do.call(rbind, rows), "coxph.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
