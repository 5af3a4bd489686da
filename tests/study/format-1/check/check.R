# Recomputes a run of replicatebe 0.3.0 from data/, in base R, and compares the figures.
# In the run's folder, type: Rscript check/check.R    It exits with 1 if anything differs.
# Fingerprint of the plan: e6749dbc855507c186cfdbc7917f63eaabc03c9f6b6588b6cec731de04be6413

not_recomputed <- c(
  "The joining of the delivered files: the design, and the times since the dose, are as exported.",
  "Which samples and periods are excluded: the marks in data/ are followed.",
  "Each endpoint's model, unscaled limits, cap and alpha, which are in check/analyses.csv.",
  "The study's overall conclusion, reservations, sensitivity analyses and descriptive statistics."
)

# Tolerances, relative to each figure. Arithmetic in closed form differs only by rounding.
EXACT <- 1e-9
# REML ends where its search does, and Satterthwaite's df rest on numerical second derivatives.
# The interval's ends are also allowed what that much of the df would move them.
SEARCHED <- 1e-5
SEARCHED_DF <- 1e-3

# Every entry is read as text, so that labels such as 007, NA and T stay as they are.
read <- function(path) read.csv(path, colClasses = "character", na.strings = character(),
                                check.names = FALSE, encoding = "UTF-8")
column <- function(table, name) if (name %in% names(table)) table[[name]] else rep("", nrow(table))

compared <- differences <- 0
# A figure near zero is judged on the scale `least`. A missing one must be missing on both sides.
compare <- function(what, here, reported, tolerance, least) {
  agrees <- abs(here - reported) <= tolerance * pmax(abs(reported), least)
  differs <- !(agrees %in% TRUE | is.na(here) & is.na(reported))
  cat(sprintf("DIFFERS: %s is %.12g here, and was reported as %.12g\n", what, here, reported)[differs],
      sep = "")
  compared <<- compared + sum(!is.na(here) | !is.na(reported))
  differences <<- differences + sum(differs)
}

parameters <- read("data/parameters.csv")

## The parameters of each profile ------------------------------------------------------------------

# The plan's settings for each analyte, in the order of data/parameters.csv.
settings <- list(
  list(dose_time = 0, end = Inf, route = "extravascular", predose = "move",
       auc = "linear", blq = "zero", baseline = FALSE, minute = 0.016666666666666666,
       slope_start = 0, slope_max_points = Inf, slope_min_rsq = -Inf),
  list(dose_time = 0, end = Inf, route = "extravascular", predose = "move",
       auc = "linear", blq = "zero", baseline = FALSE, minute = 0.016666666666666666,
       slope_start = 0, slope_max_points = Inf, slope_min_rsq = -Inf)
)
last <- function(x) rev(x)[1]  # NA if there is none

# The samples from the dose on, after the plan's policies. One below the limit is 0.
prepare <- function(p, s) {
  early <- p$time <= s$dose_time
  p$baseline <- rep(mean(p$conc[early]), nrow(p))
  trough <- last(which(early))
  is_near <- isTRUE(s$dose_time - p$time[trough] < (s$end - s$dose_time) / 2)
  if (s$predose == "move" && is_near) p$time[trough] <- s$dose_time
  p <- p[if (s$route == "bolus") !early else p$time >= s$dose_time, ]
  p[!is.na(p$conc), ]
}

# ln C on time, over the user's range, or else over the last 3, 4, ... values after Tmax. Of the
# falling lines within 0.0001 of the best adjusted R-squared, the longest is taken.
terminal_line <- function(p, tmax, s) {
  ranged <- !is.na(p$from[1])
  eligible <- if (ranged) p$time >= p$from & p$time <= p$to else
    (p$time > tmax | s$route == "bolus" & p$time == tmax) & p$time >= s$slope_start
  p <- p[eligible & p$conc > 0 & !p$off_slope, ]
  line <- function(n) {
    x <- tail(p$time, n)
    y <- log(tail(p$conc, n))
    k <- -cov(x, y) / var(x)
    r2 <- k^2 * var(x) / var(y)
    c(k = k, intercept = mean(y) + k * mean(x), lower = x[1], upper = last(x), n = n, r2 = r2,
      adjusted = if (n > 2) 1 - (1 - r2) * (n - 1) / (n - 2) else NA)
  }
  n <- seq_len(nrow(p))
  n <- if (ranged) n[n == nrow(p) & n >= 2] else n[n >= 3 & n <= s$slope_max_points]
  lines <- Filter(function(fit) fit[["k"]] > 0, lapply(n, line))
  adjusted <- vapply(lines, `[[`, 0, "adjusted")
  best <- last(which(ranged | max(adjusted, -Inf) - adjusted < 1e-4))
  if (is.na(best) || isTRUE(adjusted[best] < s$slope_min_rsq))
    return(list(k = NA, intercept = NA, lower = NA, upper = NA, n = 0, r2 = NA, adjusted = NA))
  as.list(lines[[best]])
}

profile_parameters <- function(p, s) {
  inside <- p[p$time <= s$end, ]  # the dosing interval, which after a single dose has no end
  peak <- which.max(inside$conc)
  tlast <- last(p$time[p$conc > 0])
  clast <- last(p$conc[p$conc > 0])
  fit <- terminal_line(p, inside$time[peak], s)
  predicted <- function(t) exp(fit$intercept - fit$k * t)

  # Where the curve has no sample at the dose, its areas start from c0.
  c0 <- if (is.finite(s$end)) min(inside$conc) else 0
  time <- c(s$dose_time[p$time[1] > s$dose_time], p$time)
  conc <- c(c0[p$time[1] > s$dose_time], p$conc)
  log_down <- s$auc == "linear-up-log-down"
  value_at <- function(t) {
    i <- findInterval(t, time)
    if (time[i] == t) return(conc[i])
  }
  # Trapezoids: logarithmic ones going down if the plan says so, and past Tlast.
  area <- function(from, to) {
    knots <- c(from, time[time > from & time < to], to)
    values <- vapply(knots, value_at, 0)
    c1 <- head(values, -1)
    c2 <- values[-1]
    curved <- (log_down & c2 < c1 | head(knots, -1) >= tlast) & c1 > 0 & c2 > 0 & c1 != c2
    sum(diff(knots) * ifelse(curved, (c1 - c2) / log1p((c1 - c2) / c2), (c1 + c2) / 2))
  }

  auc <- if (is.na(tlast)) 0 else area(s$dose_time, tlast)
  beyond <- c(obs = clast, pred = predicted(tlast)) / fit$k
  figures <- c(
    Cmax = inside$conc[peak], Tmax = inside$time[peak], Clast = clast, Tlast = tlast,
    Tlag = max(s$dose_time, time[time < p$time[p$conc > 0][1]]) - s$dose_time, N_Samples = nrow(p),
    AUClast = auc, AUCall = area(s$dose_time, last(time)),
    AUCINF_obs = auc + beyond[["obs"]], `AUC_%Extrap_obs` = 100 / (1 + auc / beyond[["obs"]]),
    AUCINF_pred = auc + beyond[["pred"]], `AUC_%Extrap_pred` = 100 / (1 + auc / beyond[["pred"]]),
    Lambda_z = fit$k, HL_Lambda_z = log(2) / fit$k, Lambda_z_intercept = fit$intercept,
    Lambda_z_lower = fit$lower, Lambda_z_upper = fit$upper, No_points_lambda_z = fit$n,
    Rsq = fit$r2, Rsq_adjusted = fit$adjusted, Corr_XY = -sqrt(fit$r2),
    Span = (fit$upper - fit$lower) * fit$k / log(2), Clast_pred = predicted(tlast)
  )
  if (!is.finite(s$end)) figures["AUClast_AUCINF_ratio"] <- auc / (auc + beyond[["obs"]])
  replace(figures, !is.finite(figures), NA)
}

samples <- read("data/concentrations.csv")
whose <- function(table) sprintf("%s, subject %s%s, treatment %s", table$analyte, table$subject,
                                 sub("^(.)", ", period \\1", column(table, "period")), table$treatment)
points <- data.frame(
  profile = whose(samples), time = as.numeric(samples$time), conc = as.numeric(samples$concentration),
  off_slope = column(samples, "off_slope") != "",
  from = as.numeric(column(samples, "slope_from")), to = as.numeric(column(samples, "slope_to"))
)[samples$concentration != "" & column(samples, "sample_excluded") == "", ]
points <- points[order(points$time), ]
profiles <- whose(parameters)
compare("The number of profiles without parameters", length(setdiff(points$profile, profiles)), 0, 0, 0)

analytes <- match(parameters$analyte, unique(parameters$analyte))
recomputed <- lapply(seq_along(profiles), function(i) {
  s <- settings[[analytes[i]]]
  p <- prepare(points[points$profile == profiles[i], ], s)
  if (any(p$time > s$dose_time & p$time <= s$end)) profile_parameters(p, s) else numeric()
})
# A profile without a sample after the dose has no Cmax or area, unless it is excluded whole.
is_empty <- lengths(recomputed) == 0
is_skipped <- is_empty & column(parameters, "exclude") != ""
covered <- unique(unlist(lapply(recomputed, names)))
for (name in covered) {
  here <- vapply(recomputed, function(figures) figures[name], 0)
  reported <- as.numeric(column(parameters, name))
  rows <- !(is_skipped | is_empty & name %in% c("N_Samples", "No_points_lambda_z", "Baseline"))
  compare(paste(name, "of", profiles)[rows], here[rows], reported[rows], EXACT,
          1e-3 * max(median(abs(reported), na.rm = TRUE), 0, na.rm = TRUE))
  parameters[[name]] <- here  # from here on, only what was recomputed is used
}
cat(sprintf("Recomputed %d parameters of %d profiles.\n", length(covered), sum(!is_empty)))

## The estimates -----------------------------------------------------------------------------------

# An analysis's values as y, the logarithm after any correction for potency.
values_of <- function(a) {
  d <- parameters[parameters$analyte == a$analyte & parameters$treatment %in% c(a$test, a$reference), ]
  d <- d[column(d, "exclude") == "" & column(d, a$excluded_by) == "", ]
  is_test <- d$treatment == a$test
  value <- as.numeric(d[[a$endpoint]])
  y <- log(value)
  design <- subjects[subjects$analysis == a$analysis, ]
  design <- design[match(d$subject, design$subject), ]
  d <- data.frame(subject = d$subject, group = design$group, sequence = design$sequence,
                  period = as.integer(column(d, "period")), test = as.numeric(is_test),
                  y = y + log(100 / ifelse(is_test, a$test_potency, a$reference_potency)))
  # With groups, both the sequences and the periods are nested in them.
  d$cell <- paste(d$group, d$sequence)
  d$occasion <- paste(d$group, d$period)
  d[!is.na(d$y), ]
}

of_lm <- function(fit) c(estimate = coef(fit)[["test"]], se = sqrt(vcov(fit)["test", "test"]),
                         df = df.residual(fit))

# A mixed model by REML, written out so that it also converges on the boundary. The covariance G
# between subjects and the variances within them are squares, so every parameter is free.
mixed_model <- function(d, a) {
  d <- d[order(match(d$subject, d$subject), d$test), ]
  X <- model.matrix(~ cell + occasion + test, d)
  X <- X[, with(qr(X), pivot[seq_len(rank)])]
  Xy <- cbind(X, d$y)
  # Subjects with the same number of each product share their covariance matrix V.
  pattern <- ave(as.character(d$test), d$subject, FUN = function(x) paste(x, collapse = ""))
  blocks <- lapply(unique(pattern), function(each) {
    product <- as.integer(strsplit(each, "")[[1]]) + 1  # 1 is Reference, and 2 is Test
    list(product = product, Xy = matrix(Xy[pattern == each, ], length(product)))
  })
  # A product that nobody has twice has only a total variance, which G then holds alone.
  repeated <- c(any(grepl("00", pattern)), any(grepl("11", pattern)))
  separate <- a$within == "separate" || !any(repeated)
  variances <- function(u) {
    if (a$model == "B") return(list(G = matrix(u[1]^2, 2, 2), within = rep(u[2]^2, 2)))
    G <- tcrossprod(matrix(u[c(1, 2, 2, 3)], 2))
    list(G = G, within = if (separate) u[4:5]^2 * repeated else rep(u[4]^2, 2))
  }
  scale <- sd(lm.fit(X, d$y)$residuals)
  at <- function(u) {  # generalised least squares, and -2 times the restricted log-likelihood
    v <- variances(u)
    log_det <- 0
    white <- NULL
    for (b in blocks) {
      root <- scale * chol(v$G[b$product, b$product] + diag(v$within[b$product], length(b$product)))
      part <- matrix(backsolve(root, b$Xy, transpose = TRUE), ncol = ncol(Xy))
      log_det <- log_det + 2 * sum(log(diag(root))) * nrow(part) / nrow(root)
      white <- rbind(white, part)
    }
    R <- qr.R(qr(white, tol = 0))
    k <- ncol(X)  # the treatment's column is the last of X
    c(deviance = log_det + 2 * sum(log(abs(diag(R)[1:k]))) + R[[k + 1, k + 1]]^2,
      estimate = R[[k, k + 1]] / R[[k, k]], variance = 1 / R[[k, k]]^2)
  }
  deviance <- function(u) tryCatch(at(u)[["deviance"]], error = function(e) Inf)
  starts <- list(c(0.7, 0.4, 0.7, 0.5, 0.5), c(0.4, -0.2, 0.4, 0.9, 0.9), c(0.9, 0.1, 0.3, 0.3, 0.9),
                 c(0.3, 0.1, 0.9, 0.9, 0.3))
  fits <- lapply(starts, nlminb, deviance)
  u <- fits[[which.min(vapply(fits, `[[`, 0, "objective"))]]$par

  # Newton's method finishes the search. Directions without curvature have no part in the model.
  slope <- function(f, u, h = 1e-5)
    apply(h * diag(length(u)), 1, function(step) f(u + step) - f(u - step)) / (2 * h)
  inverse_hessian <- function(u) {
    e <- eigen(optimHess(u, deviance, control = list(ndeps = rep(1e-4, length(u)))), symmetric = TRUE)
    e$vectors %*% (ifelse(e$values > 1e-4, 1 / e$values, 0) * t(e$vectors))
  }
  for (step in 1:2) u <- drop(u - inverse_hessian(u) %*% slope(deviance, u))
  fit <- as.list(at(u))
  if (a$df_method == "containment") {
    d$random <- if (a$model == "B") d$subject else paste(d$subject, d$test)
    df <- df.residual(lm(y ~ random + occasion + test, d))
  } else {  # Satterthwaite's 2 v^2 / var(v), where the parameters' covariance is 2 / H
    g <- slope(function(u) at(u)[["variance"]], u)
    df <- fit$variance^2 / drop(g %*% inverse_hessian(u) %*% g)
  }
  c(estimate = fit$estimate, se = sqrt(fit$variance), df = df)
}

# ln Test - ln Reference, with its SE and df.
model_difference <- function(d, a) {
  mixed_model(d, a)
}

# FDA's contrast within each subject who has all the values that it needs. `weights` gives those
# of the periods, from the letters of a sequence.
contrasts_of <- function(d, weights) {
  rows <- lapply(split(d, match(d$subject, d$subject)), function(s) {
    w <- weights(strsplit(s$sequence[1], "")[[1]])
    needed <- which(w != 0)
    value <- if (length(needed)) sum(w[needed] * s$y[match(needed, s$period)]) else NA
    data.frame(s[1, c("group", "sequence", "cell")], value)
  })
  na.omit(do.call(rbind, rows))
}
mean_square <- function(x) {
  df <- nrow(x) - length(unique(x$cell))
  if (df > 0) c(sum((x$value - ave(x$value, x$cell))^2) / df, df) else c(NA, NA)
}

# The within-subject variance of "T" or "R", and its df.
within_variance <- function(d, a, letter) {
  if (a$swr_by == "contrasts") {  # FDA: the first dose minus the second
    weights <- function(x) (x == letter) * (sum(x == letter) > 1) * c(0, 1, -1, 0)[pmin(cumsum(x == letter), 3) + 1]
    return(mean_square(contrasts_of(d, weights)) / c(2, 1))
  }
  d <- d[d$test == (letter == "T"), ]  # EMA: an ANOVA of this product's values alone
  indicators <- function(x) outer(x, unique(x), "==") + 0
  fit <- lm(d$y ~ indicators(d$subject) + indicators(d$occasion))
  if (df.residual(fit) > 0) c(sigma(fit)^2, df.residual(fit)) else c(NA, NA)
}

# FDA's mean T - mean R of complete subjects. Sequences have equal weights. A group counts by its
# precision, and only if the period effects cancel among its sequences.
contrast_difference <- function(d) {
  weights <- function(x) (x == "T") / sum(x == "T") - (x == "R") / sum(x == "R")
  cancels <- function(g) all(abs(Reduce(`+`, lapply(strsplit(unique(g$sequence), ""), weights))) < 1e-9)
  x <- contrasts_of(d, weights)
  groups <- Filter(cancels, split(x, x$group))
  means <- vapply(groups, function(g) mean(tapply(g$value, g$sequence, mean)), 0)
  precision <- vapply(groups, function(g) length(unique(g$sequence))^2 / sum(1 / table(g$sequence)), 0)
  spread <- mean_square(do.call(rbind, groups))
  c(estimate = weighted.mean(means, precision), se = sqrt(spread[1] / sum(precision)), df = spread[2])
}

# Howe's upper bound of (T - R)^2 - theta sWR^2.
howe_bound <- function(difference, r, theta, alpha) with(as.list(difference), {
  x <- estimate^2 - se^2
  y <- -theta * r[1]
  bound_x <- (abs(estimate) + qt(1 - alpha, df) * se)^2
  bound_y <- y * r[2] / qchisq(1 - alpha, r[2])
  x + y + sqrt((bound_x - x)^2 + (bound_y - y)^2)
})

## The decisions -----------------------------------------------------------------------------------

decide <- function(d, a, reported) {
  r <- within_variance(d, a, "R")
  t <- within_variance(d, a, "T")
  limits <- unscaled <- c(a$limit_lower, a$limit_upper)
  scaled <- by_contrast <- FALSE
  howe <- sd_ratio <- NA
  if (a$procedure == "fda-hvd" && sqrt(r[1]) >= 0.294 - 1e-12) {
    scaled <- by_contrast <- TRUE
    theta <- (log(1.25) / 0.25)^2
    limits <- exp(c(-1, 1) * sqrt(theta * r[1]))  # as the criterion implies; they do not decide
    howe <- howe_bound(contrast_difference(d), r, theta, a$alpha)
  }
  difference <- if (by_contrast) contrast_difference(d) else model_difference(d, a)
  ratio <- exp(difference[["estimate"]])
  interval <- ratio * exp(c(-1, 1) * qt(1 - a$alpha, difference[["df"]]) * difference[["se"]])

  # Percentages are rounded, with ties going up, and the limits are inclusive.
  is_within <- function(x, limits) {
    x <- floor(x * 10^(a$decimals + 2) + 0.5 + 1e-9) / 10^(a$decimals + 2)
    all(x >= limits[1] * (1 - 1e-12) & x <= limits[2] * (1 + 1e-12))
  }
  passed <- all(if (!by_contrast && a$procedure != "estimate") is_within(interval, limits),
                if (by_contrast || a$procedure == "estimate" || !is.na(a$cap)) is_within(ratio, unscaled),
                !isTRUE(howe > 0), !isTRUE(sd_ratio > 2.5))
  c(values = nrow(d), mean_log = mean(d$y), difference, ratio = ratio, lower = interval[1],
    upper = interval[2], limit_lower = limits[1], limit_upper = limits[2], swr = sqrt(r[1]),
    swr_df = r[2], swt = sqrt(t[1]), swt_df = t[2], howe_bound = howe, sd_ratio_upper = sd_ratio,
    scaled = scaled, passed = if (a$procedure == "none") NA else passed)
}

analyses <- read("check/analyses.csv")
numbers <- c("test_potency", "reference_potency", "log_base", "require_both", "alpha", "limit_lower",
             "limit_upper", "cap", "decimals")
analyses[numbers] <- lapply(analyses[numbers], as.numeric)
subjects <- read("check/subjects.csv")
results <- read("check/reported.csv")
for (i in seq_len(nrow(analyses))) {
  a <- as.list(analyses[i, ])
  name <- sprintf("%s %s %s/%s", a$analyte, a$endpoint, a$test, a$reference)
  reported <- vapply(results[i, -1], as.numeric, 0)
  here <- decide(values_of(a), a, reported)[names(reported)]
  cat(sprintf("%s under %s: %.2f%% (%.2f-%.2f%%), df %.2f, %s\n", name, a$rule, 100 * here[["ratio"]],
              100 * here[["lower"]], 100 * here[["upper"]], here[["df"]],
              if (is.na(here[["passed"]])) "no verdict" else if (here[["passed"]]) "PASS" else "FAIL"))
  tolerance <- setNames(rep(EXACT, length(here)), names(here))
  if (a$model %in% c("B", "C") && !(a$procedure == "fda-hvd" && here[["scaled"]])) {
    margins <- here[["se"]] * qt(1 - a$alpha, here[["df"]] * c(1, 1 + SEARCHED_DF))
    tolerance[c("estimate", "se", "ratio")] <- SEARCHED
    tolerance["df"] <- SEARCHED_DF
    tolerance[c("lower", "upper")] <- SEARCHED + margins[1] - margins[2]
  }
  own <- setdiff(names(here), strsplit(a$taken, " ")[[1]])
  # Logarithms and their differences are judged on the scale of 1.
  compare(paste(own, "of", name), here[own], reported[own], tolerance[own], 1)
}

cat("\nNot recomputed:\n", paste0("  - ", not_recomputed, "\n"), sep = "")
cat(sprintf("\nOf %d figures that were compared, %d differ.\n", compared, differences))
cat(sprintf("The tolerance is %g, and after REML %g, or %g for its df.\n", EXACT, SEARCHED, SEARCHED_DF))
quit(status = as.integer(differences > 0))
