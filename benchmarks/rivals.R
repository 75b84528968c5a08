# One rival's CPU seconds: Rscript rivals.R PACKAGE FOLDER. FOLDER holds data.csv, and takes any draws.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
folder <- arguments[2]
if (!requireNamespace(package, quietly = TRUE)) quit(status = 3)
data <- as.matrix(read.csv(file.path(folder, "data.csv")))
seconds <- function(work) sum(system.time(work)[c("user.self", "sys.self")])
set.seed(0)

if (package == "bsvars") {
  n <- ncol(data)
  model <- bsvars::specify_bsvar_msh$new(data, p = 12, M = 2, B = matrix(TRUE, n, n), stationary = rep(TRUE, n))
  warmed <- bsvars::estimate(model, S = 1000, show_progress = FALSE)
  sampling <- seconds(fit <- bsvars::estimate(warmed, S = 12000, thin = 4, show_progress = FALSE))
  times <- c(sampling, seconds(bsvars::compute_impulse_responses(fit, horizon = 36)))
  for (name in c("A", "B", "sigma2")) writeBin(as.vector(fit$posterior[[name]]), file.path(folder, name))
} else if (package == "bsvarSIGNs") {
  # Version 1.0.1 takes zeros only if every restriction is on impact.
  signs <- array(NA, c(ncol(data), ncol(data), 1))
  signs[c(2, 3, 5), 1, ] <- -1
  signs[6, 1, ] <- 1
  signs[1, 1, 1] <- 0
  model <- bsvarSIGNs::specify_bsvarSIGN$new(data, p = 12, sign_irf = signs)
  times <- seconds(bsvars::estimate(model, S = 4000, show_progress = FALSE))
} else if (package == "stochvol") {
  exact <- list(correct_model_misspecification = TRUE)
  times <- seconds(for (series in seq_len(ncol(data))) {
    stochvol::svsample(data[, series], draws = 1000, burnin = 0, keeptime = "last", quiet = TRUE, expert = exact)
  }) / 1000 / ncol(data)
} else {
  # All but the last sweeps are discarded, so that storing them does not count.
  times <- seconds(shrinkTVP::shrinkTVP(
    y ~ ., data = as.data.frame(data), niter = 400, nburn = 390, sv = TRUE, display_progress = FALSE
  )) / 400
}
writeLines(c(as.character(packageVersion(package)), format(times, digits = 8)), file.path(folder, "result"))
