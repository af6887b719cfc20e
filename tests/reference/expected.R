# Writes sample.csv (simulated) and expected.json (results of R's survey package on it).
# Run it through tests/designs.py, which passes a folder of replicate weights.
suppressPackageStartupMessages({library(survey); library(jsonlite)})
folder <- commandArgs(trailingOnly = TRUE)[1]

set.seed(7)
psus <- c(2, 3, 4, 2, 5, 3, 2, 3, 4, 4)
cluster <- rep(seq_len(sum(psus)), each = 18)
n <- length(cluster)
stratum <- rep(seq_along(psus), psus)[cluster]
d <- data.frame(id = seq_len(n), stratum, psu = sequence(psus)[cluster], cluster, block = rep(1:3, length.out = n),
                pair = (cluster + 1) %/% 2, half = 2 - cluster %% 2, lonely = ifelse(cluster %in% c(5, 14), 100 + cluster, stratum),
                psus = 4 + 2 * stratum, blocks = 3 + cluster %% 4, members = 18 + 3 * (cluster %% 5), units = 150 * stratum,
                w = round(runif(n, 12, 44), 2), sex = sample(c("f", "m"), n, TRUE), age = sample(3, n, TRUE), x = round(rgamma(n, 4, 0.5), 2))
d$y <- round(20 + 2 * d$x + 3 * d$age + rnorm(max(cluster), 0, 4)[cluster] + rnorm(n, 0, 6), 2)
d$gappy <- ifelse(runif(n) < 0.15, NA, round(d$y + rnorm(n), 2))
d$yes <- rbinom(n, 1, plogis(-2 + 0.15 * d$x + 0.3 * d$age + 0.3 * (d$sex == "m")))
write.csv(d, "sample.csv", row.names = FALSE, quote = FALSE)

d$age <- factor(d$age)
plain <- function(...) svydesign(..., weights = ~w, data = d, nest = TRUE)
corrected <- plain(ids = ~psu, strata = ~stratum, fpc = ~psus)
given <- function(name, df, ...) {
  design <- svrepdesign(data = d, weights = ~w, repweights = read.csv(file.path(folder, paste0(name, ".csv")))[-(1:2)],
                        combined.weights = TRUE, mse = TRUE, ...)
  structure(design, df = df)
}
ages <- data.frame(age = 1:3, Freq = c(5000, 6000, 5000))
totals <- c(16000, 7700, 6000, 5000, 130000)
fit <- function(design, ...) calibrate(design, ~sex + age + x, totals, epsilon = 1e-12, maxit = 200, ...)
adjusted <- function(design, adjust, ...) structure(adjust(design, ...), df = attr(design, "df"))
designs <- list(
  elements = plain(ids = ~1), stratified = plain(ids = ~1, strata = ~stratum, fpc = ~units),
  clustered = plain(ids = ~psu, strata = ~stratum), corrected = corrected,
  two_stage = plain(ids = ~psu + id, strata = ~stratum, fpc = ~psus + members),
  three_stage = plain(ids = ~psu + block + id, strata = ~stratum, fpc = ~psus + blocks + members),
  single_certainty = plain(ids = ~cluster, strata = ~lonely), single_average = plain(ids = ~cluster, strata = ~lonely),
  single_centre = plain(ids = ~cluster, strata = ~lonely),
  poststratified = postStratify(corrected, ~age, ages),
  raked = calibrate(corrected, ~sex + age, totals[1:4], calfun = "raking", epsilon = 1e-12),
  linear = fit(corrected), logit = fit(corrected, calfun = "logit", bounds = c(0.6, 1.6)),
  truncated = fit(corrected, bounds = c(0.85, 1.3)),
  jk1 = as.svrepdesign(plain(ids = ~cluster, fpc = rep(100, n)), type = "JK1", mse = TRUE),
  jkn = structure(postStratify(as.svrepdesign(corrected, type = "JKn", mse = TRUE), ~age, ages), df = 22),
  jk2 = adjusted(given("jk2", 16, type = "other", scale = 1, rscales = 1), rake, list(~sex, ~age),
                 list(data.frame(sex = c("f", "m"), Freq = c(8300, 7700)), ages), control = list(maxit = 200, epsilon = 1e-12)),
  brr = given("brr", 16, type = "BRR"),
  fay = adjusted(given("fay", 16, type = "Fay", rho = 0.3), fit, compress = FALSE),
  bootstrap = adjusted(given("bootstrap", 22, type = "bootstrap"), postStratify, ~age, ages),
  sdr = adjusted(given("sdr", 22, type = "successive-difference"), fit, calfun = "raking", compress = FALSE),
  grouped = given("grouped", 19, type = "JK1", scale = 19 / 20)
)

pair <- function(x) list(estimate = as.numeric(coef(x)), se = as.numeric(SE(x)))
results <- function(name) {
  design <- designs[[name]]
  options(survey.lonely.psu = switch(name, single_certainty = "certainty", single_average = "average", single_centre = "adjust", "fail"))
  if (!is.null(attr(design, "df"))) design$degf <- attr(design, "df")
  df <- degf(design)
  mean <- svymean(~y, design, deff = "replace")
  total <- svytotal(~y, design, deff = "replace")
  ends <- function(x) list(ci_low = x[, 1], ci_high = x[, 2])
  share <- function(method) ends(confint(svyciprop(~yes, design, method = method, df = df)))
  quantiles <- svyquantile(~y, design, c(0.25, 0.5, 0.9), interval.type = "mean", df = df)$y
  deviation <- if (inherits(design, "svyrep.design")) {
    withReplicates(design, function(w, data) sqrt(weighted.mean((data$y - weighted.mean(data$y, w))^2, w) * n / (n - 1)))
  } else svycontrast(svyvar(~y, design), quote(sqrt(y)))
  model <- function(formula, family) {
    table <- summary(svyglm(formula, design, family = family, control = glm.control(1e-14, 100)))$coefficients
    list(estimate = table[, 1], se = table[, 2], p_value = table[, 4])
  }
  t <- svyttest(y ~ sex, design)
  first <- svychisq(~age + yes, design, statistic = "Chisq")
  second <- svychisq(~age + yes, design, statistic = "F")
  list(
    mean = c(pair(mean), ends(confint(mean, df = df)), deff = as.numeric(deff(mean)), df = df),
    total = c(pair(total), deff = as.numeric(deff(total))),
    domains = pair(svyby(~gappy, ~age + sex, design, svymean, na.rm = TRUE)),
    ratio = pair(svyratio(~y, ~x, design)), proportion = pair(svymean(~interaction(yes, sex), design)),
    logit = share("xlogit"), wald = share("mean"), "korn-graubard" = share("beta"),
    quantile = list(estimate = quantiles[, 1], ci_low = quantiles[, 2], ci_high = quantiles[, 3], se = quantiles[, 4]),
    sd = pair(deviation),
    difference = list(estimate = t$estimate, statistic = t$statistic, df = t$parameter, p_value = t$p.value),
    association = list(p_value = c(first$p.value, second$p.value), df = c(2, second$parameter[1])),
    linear = model(y ~ age + sex + x, gaussian()), logistic = model(yes ~ age + sex + x, quasibinomial())
  )
}
expected <- sapply(names(designs), results, simplify = FALSE)

response <- glm(yes ~ age + sex + x, quasibinomial(), d, weights = w, control = glm.control(1e-14, 100))
expected$propensity <- list(coefficients = coef(response), fitted = fitted(response))
expected$versions <- paste(R.version.string, "survey", packageVersion("survey"))
writeLines(toJSON(rapply(expected, unname, how = "replace"), digits = I(12)), "expected.json")
