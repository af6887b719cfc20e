# The benchmark job in R's survey package. Usage: Rscript peer_survey.R FOLDER [rake | calibrate]
suppressPackageStartupMessages({library(survey); library(data.table)})
arguments <- commandArgs(trailingOnly = TRUE)
units <- setDF(fread(file.path(arguments[1], "sample.csv")))
controls <- read.csv(file.path(arguments[1], "controls.csv"))

# survey has no class adjustments, so they are done on the matrix of weights; column 1 is the full sample.
strata <- max(units$stratum)
weights <- matrix(units$base_weight, nrow(units), strata + 1)
weights[cbind(seq_len(nrow(units)), units$stratum + 1)] <- units$base_weight * ifelse(units$psu %% 2 == 1, 2, 0)
cell <- match(paste(units$region, units$urban), unique(paste(units$region, units$urban)))
for (step in list(list("uk", c("rr", "nr", "in")), list("nr", "rr"))) {
  gives <- units$status == step[[1]]
  takes <- units$status %in% step[[2]]
  gain <- 1 + rowsum(weights * gives, cell) / rowsum(weights * takes, cell)
  weights[takes, ] <- weights[takes, ] * gain[cell[takes], ]
  weights[gives, ] <- 0
}

responded <- units$status == "rr"
units <- units[responded, ]
margins <- split(controls[!is.na(controls$level), ], controls$variable[!is.na(controls$level)])
units[names(margins)] <- lapply(units[names(margins)], factor)
design <- svrepdesign(data = units, weights = weights[responded, 1], repweights = weights[responded, -1],
                      type = "other", combined.weights = TRUE, scale = 1, rscales = 1, mse = TRUE)
if (arguments[2] == "calibrate") {
  numbers <- controls[is.na(controls$level), ]
  totals <- c(sum(margins[[1]]$total), unlist(lapply(margins, function(m) m$total[-1])), numbers$total)
  design <- calibrate(design, reformulate(c(names(margins), numbers$variable)), unname(totals), compress = FALSE)
} else {
  tables <- Map(function(name, m) setNames(m[c("level", "total")], c(name, "Freq")), names(margins), margins)
  design <- rake(design, lapply(names(margins), reformulate), tables, control = list(maxit = 100, epsilon = 1e-8))
}
means <- svyby(~income, ~region, design, svymean)
write.csv(data.frame(region = means$region, estimate = means$income, se = SE(means)), row.names = FALSE)
