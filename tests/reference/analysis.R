# Writes analysis.json: results of R's survey and mitools on sample.csv. Run it in this folder.
suppressPackageStartupMessages({library(survey); library(mitools); library(jsonlite)})
d <- read.csv("sample.csv")
d$age <- factor(d$age)
for (k in 1:5) d[[paste0("pv", k)]] <- d$y + 9 * sin(k * d$id)

clustered <- svydesign(~psu, strata = ~stratum, fpc = ~psus, weights = ~w, data = d, nest = TRUE)
ages <- data.frame(age = 1:3, Freq = c(5000, 6000, 5000))
jkn <- postStratify(as.svrepdesign(clustered, type = "JKn", mse = TRUE), ~age, ages)
jkn$degf <- 22
raked <- calibrate(clustered, ~sex + age, c(16000, 7700, 6000, 5000), calfun = "raking", epsilon = 1e-12)

pair <- function(x) list(estimate = as.numeric(coef(x)), se = as.numeric(SE(x)))
combined <- function(fits, df) {
  pooled <- MIcombine(fits, df.complete = df)
  list(estimate = as.numeric(coef(pooled)), se = sqrt(diag(vcov(pooled))), df = pooled$df)
}
each <- function(fit) lapply(paste0("pv", 1:5), fit)
with_name <- function(text, name) as.formula(gsub("PV", name, text))
model <- function(fit) {
  table <- summary(fit)$coefficients
  list(estimate = table[, 1], se = table[, 2], p_value = table[, 4])
}
joint <- function(fit, ...) {
  tests <- lapply(list(...), function(terms) regTermTest(fit, terms))
  part <- function(name) sapply(tests, function(test) as.numeric(test[[name]]))
  list(statistic = part("Ftest"), df = part("df"), df_denominator = part("ddf"), p_value = part("p"))
}

results <- function(design) {
  crossed <- svyglm(y ~ age * sex + x + sex:x, design)
  logistic <- svyglm(yes ~ relevel(age, "3") + sex + x, design, family = quasibinomial(), control = glm.control(1e-14, 100))
  odds <- exp(confint(logistic, ddf = logistic$df.residual))
  list(
    shares = pair(svyby(~yes, ~age, design, svymean)),
    means = pair(svyby(~gappy, ~sex, design, svymean, na.rm = TRUE)),
    plausible = combined(each(function(pv) svyby(with_name("~PV", pv), ~sex, design, svymean)), 22),
    plausible_share = combined(each(function(pv) svymean(with_name("~as.numeric(PV > 45)", pv), design)), 22),
    plausible_model = combined(each(function(pv) svyglm(with_name("PV ~ sex + x", pv), design)), 20),
    plausible_difference = lapply(combined(each(function(pv) svyglm(with_name("PV ~ sex", pv), design)), 21), `[`, 2),
    crossed = model(crossed), joint = joint(crossed, ~age, ~age:sex, ~age:sex + sex:x),
    odds = list(odds_ratio = exp(coef(logistic)), odds_low = odds[, 1], odds_high = odds[, 2]),
    logistic_joint = joint(logistic, ~sex + x)
  )
}
expected <- lapply(list(corrected = clustered, raked = raked, jkn = jkn), results)

# survey has no covariance of domains after calibration, and standardises only what is not calibrated.
by_age <- function(design) svyby(~y, ~age, design, svymean, covmat = TRUE)
expected$corrected$contrast <- pair(svycontrast(by_age(clustered), c(-1, 0, 1)))
expected$jkn$contrast <- pair(svycontrast(by_age(jkn), c(-1, 0, 1)))
standardised <- function(design, formula, over = ~sex) {
  svyby(formula, over, svystandardize(design, ~age, over, c(50, 30, 20), formula), svymean, na.rm = TRUE)
}
expected$corrected$standardised <- pair(standardised(clustered, ~gappy))
expected$jkn$standardised <- pair(standardised(jkn, ~gappy))
expected$corrected$standardised_share <- pair(standardised(clustered, ~yes))

median_of <- function(y, w) min(sort(y)[cumsum(w[order(y)]) >= sum(w) / 2])
gini <- function(w, data) {
  y <- sort(data$y)
  w <- w[order(data$y)]
  sum(w * y * (2 * cumsum(w) - w)) / (sum(w) * sum(w * y)) - 1
}
poor <- function(w, data) {
  low <- data$x < 0.6 * median_of(data$x, w)
  as.numeric(tapply(w * low, data$sex, sum) / tapply(w, data$sex, sum))
}
expected$jkn$gini <- pair(withReplicates(jkn, gini))
expected$jkn$poverty <- pair(withReplicates(jkn, poor))
expected$jkn$curvature <- pair(svycontrast(by_age(jkn), c(1, -2, 1)))

expected$versions <- paste(R.version.string, "survey", packageVersion("survey"), "mitools", packageVersion("mitools"))
writeLines(toJSON(rapply(expected, unname, how = "replace"), digits = I(12)), "analysis.json")
