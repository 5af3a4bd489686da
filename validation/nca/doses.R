# Draws data/nca_bolus.csv, nca_infusion.csv and nca_extravascular.csv, and writes the figures of
# the requirement nca-doses to expected.csv. Run with R 4.2.2, PKNCA 0.12.1 and NonCompart 0.8.0.
suppressMessages({library(PKNCA); library(NonCompart)})
saved <- function(d, name) { write.csv(d, name, row.names = FALSE, quote = FALSE); read.csv(name) }
rows <- list()
put <- function(dataset, case, variant, values, tolerance, source)
  rows[[length(rows) + 1]] <<- data.frame(dataset, case, variant, quantity = names(values),
    expected = signif(as.numeric(values), 10), tolerance, source, row.names = NULL)

## Noncompartmental analysis. Hours, mg and mg/L; a concentration of 0 is below the limit.
set.seed(1046)
profile <- function(route, subject) {
  dose <- sample(c(50, 100, 250), 1); duration <- if (route == "infusion") c(.5, 1, 2)[subject %% 3 + 1] else 0
  t <- switch(route, bolus = c(.083, .25, .5, 1, 2, 4, 6, 8, 12, 16, 24), extravascular = c(0, .25, .5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24),
              infusion = c(0, duration * c(.5, 1), duration + c(.25, .5, 1, 2, 4, 6, 10, 16, 22)))
  t <- round(t * ifelse(t == duration, 1, exp(rnorm(length(t), 0, .015))), 3)
  k <- c(runif(1, 1, 2.5), runif(1, .1, .2)); share <- if (subject == 1) 0 else runif(1, .4, .7)  # subject 1 has one compartment
  a <- dose / runif(1, 15, 40) * c(share, 1 - share); lag <- c(0, 0, .35, .7, 1.2)[subject]
  conc <- sapply(t, function(u) switch(route, bolus = sum(a * exp(-k * u)),
    infusion = sum(a / k / duration * (1 - exp(-k * min(u, duration))) * exp(-k * max(u - duration, 0))),
    extravascular = sum(a) * diff(exp(-k * max(u - lag, 0))))) * exp(rnorm(length(t), 0, if (subject == 1) .01 else .07))
  if (subject == 3) conc[length(t) - 0:1] <- 0                     # ends below the limit
  if (subject == 4 && route == "bolus") conc[2] <- 1.06 * conc[1]   # no fall to extrapolate back from
  if (subject == 4 && route == "infusion") conc[4] <- 1.05 * max(conc)  # peaks after the infusion's end
  data.frame(subject, dose, duration, time = t, conc = signif(conc, 4))
}
QUANTITIES <- read.table(header = TRUE, text = "
  name                NonCompart  PKNCA              routes
  Cmax                CMAX        cmax               bie
  Tmax                TMAX        tmax               bie
  C0                  C0          c0                 b
  Tlag                TLAG        tlag               e
  Lambda_z            LAMZ        lambda.z           bie
  No_points_lambda_z  LAMZNPT     lambda.z.n.points  bie
  AUClast             AUCLST      auclast            bie
  AUCINF_obs          AUCIFO      aucinf.obs         bie
  AUMClast            AUMCLST     aumclast           bie
  AUMCINF_obs         AUMCIFO     aumcinf.obs        bie
  MRTlast             MRTIVLST    mrt.iv.last        bi
  MRTINF_obs          MRTIVIFO    mrt.iv.obs         bi
  Cl_obs              CLO         cl.obs             bi
  Vz_obs              VZO         vz.obs             bi
  Vss_obs             VSSO        vss.iv.obs         bi
  MRTlast             MRTEVLST    mrt.last           e
  MRTINF_obs          MRTEVIFO    mrt.obs            e
  Cl_F_obs            CLFO        cl.obs             e
  Vz_F_obs            VZFO        vz.obs             e")
differences <- NULL
for (route in c("bolus", "infusion", "extravascular")) {
  d <- saved(do.call(rbind, lapply(1:5, profile, route = route)), paste0("data/nca_", route, ".csv"))
  q <- QUANTITIES[grepl(substr(route, 1, 1), QUANTITIES$routes), ]
  for (g in split(d, d$subject)) for (auc in c("linear", "linear-up-log-down")) {
    one <- sNCA(g$time, g$conc, dose = g$dose[1], adm = route, dur = g$duration[1], concUnit = "mg/L",
                down = if (auc == "linear") "Linear" else "Log", R2ADJ = 0)[q$NonCompart]
    h <- g  # PKNCA's moments need a value at the dose, so a bolus gets PKNCA's own C0 there
    if (route == "bolus") h <- rbind(transform(g[1, ], time = 0, conc = pk.calc.c0(g$conc, g$time)), g)
    wanted <- data.frame(start = 0, end = Inf, as.list(setNames(rep(TRUE, nrow(q)), q$PKNCA)))
    dose <- PKNCAdose(transform(g[1, ], time = 0), dose ~ time | subject, duration = "duration",
                      route = if (route == "extravascular") route else "intravascular")
    r <- as.data.frame(pk.nca(PKNCAdata(PKNCAconc(h[c("subject", "time", "conc")], conc ~ time | subject), dose, intervals = wanted,
           options = list(auc.method = if (auc == "linear") "linear" else "lin up/log down", progress = FALSE))))
    two <- setNames(r$PPORRES, r$PPTESTCD)
    two[c("cmax", "tmax")] <- c(pk.calc.cmax(g$conc), pk.calc.tmax(g$conc, g$time))  # of the samples alone
    two <- two[q$PKNCA]; same <- abs(one - two) <= 1e-9 * abs(one); same[is.na(same)] <- FALSE
    put(route, g$subject[1], auc, setNames(one, q$name)[same], 1e-8, "NonCompart; PKNCA")
    if (!all(same)) differences <- rbind(differences, data.frame(dataset = route, case = g$subject[1], variant = auc,
      quantity = q$name, NonCompart = as.numeric(one), PKNCA = as.numeric(two))[!same, ])
  }
}
write.csv(do.call(rbind, rows), "expected.csv", row.names = FALSE, quote = FALSE)
if (!is.null(differences)) write.csv(differences, "differences.csv", row.names = FALSE, quote = FALSE)
cat(R.version.string, sapply(c("PKNCA", "NonCompart"), function(p) paste(p, packageVersion(p))), sep = "\n")
