/* THIS PROGRAM HAS NOT BEEN RUN IN SAS. Read it, and its log, before you rely on it.

   It fits the models of a run of replicatebe 0.3.0 to data/parameters.csv, and prints each
   result above the reported one. It compares nothing itself. Start SAS in the folder of the run,
   with the encoding UTF-8.
   Fingerprint of the plan: e6749dbc855507c186cfdbc7917f63eaabc03c9f6b6588b6cec731de04be6413

   Not recomputed: the joining of the files, the parameters, which periods are excluded, the share
   of alpha of each comparison, the verdicts and the sensitivity analyses.
   Labels are only ever read as data. On the boundary, PROC MIXED may stop short or give other df. */

data parameters;  /* every column as text, by its position */
  infile 'data/parameters.csv' dsd truncover firstobs=2 lrecl=1000000 termstr=lf encoding='utf-8';
  length c1-c32 $ 400;
  input c1-c32;
run;
data analyses;
  infile 'check/analyses.csv' dsd truncover firstobs=2 lrecl=1000000 termstr=lf encoding='utf-8';
  length analysis 8 analyte endpoint excluded_by test reference $ 400;
  input analysis analyte endpoint excluded_by test reference test_potency reference_potency log_base;
run;
data subjects;  /* in a sequence, T and R are the products of that analysis */
  infile 'check/subjects.csv' dsd truncover firstobs=2 lrecl=1000000 termstr=lf encoding='utf-8';
  length analysis 8 subject $ 400 grp 8 sequence $ 40;
  input analysis subject grp sequence;
run;
data reported;
  infile 'check/reported.csv' dsd truncover firstobs=2 lrecl=1000000 termstr=lf encoding='utf-8';
  input analysis values mean_log estimate se df ratio lower upper limit_lower limit_upper
        swr swr_df swt swt_df howe_bound sd_ratio_upper scaled passed;
run;

/* Analysis 1 of check/analyses.csv, under the rule fda ------------------------------------- */
title 'Analysis 1';
proc datasets library=work nolist nowarn;  /* so that a fit which fails shows no earlier figures */
  delete pk both difference error contrasts contrast within_r within_t result;
quit;
proc print data=analyses(where=(analysis = 1)) noobs;
  var analyte endpoint test reference;
run;
proc sql;
  create table pk as
  select s.subject, s.grp, s.sequence, input(c4, best32.) as period,
         case when c5 = a.test then 'T' else 'R' end as product,
         log(input(c12, best32.))
           + log(100 / case when c5 = a.test then a.test_potency else a.reference_potency end) as y
  from parameters, analyses as a, subjects as s
  where a.analysis = 1 and s.analysis = 1 and c1 = a.analyte and c2 = s.subject
    and (c5 = a.test or c5 = a.reference)
    and calculated y is not missing and c31 = ' '
  order by s.grp, s.sequence, s.subject, period;
quit;
proc mixed data=pk;
  class grp sequence subject period product;
  model y = grp sequence grp*sequence period(grp) product / ddfm=satterthwaite;
  random product / type=fa0(2) subject=subject g;
  repeated / group=product subject=subject;
  estimate 'T - R' product -1 1;
  ods output Estimates=difference(keep=Estimate StdErr DF);
run;
data contrasts;  /* within subjects; missing where a value that they need is missing */
  set pk;
  by grp sequence subject;
  array r[9] _temporary_;
  array t[9] _temporary_;
  if first.subject then call missing(of r[*], of t[*]);
  dose = countc(substr(sequence, 1, period), product);
  if product = 'R' then r[dose] = y; else t[dose] = y;
  if last.subject;
  dr = r[1] - r[2];
  dt = t[1] - t[2];
  if n(of r[*], of t[*]) = countc(sequence, 'RT') then d = mean(of t[*]) - mean(of r[*]);
run;
proc glm data=contrasts;
  class grp sequence;
  model dr = grp sequence grp*sequence;
  ods output OverallANOVA=error(where=(Source = 'Error'));
run; quit;
data within_r(keep=swr swr_df);
  set error;
  swr = sqrt(MS / 2);
  swr_df = DF;
run;
proc glm data=contrasts;
  class grp sequence;
  model dt = grp sequence grp*sequence;
  ods output OverallANOVA=error(where=(Source = 'Error'));
run; quit;
data within_t(keep=swt swt_df);
  set error;
  swt = sqrt(MS / 2);
  swt_df = DF;
run;
data result;
  merge difference(rename=(StdErr=se)) within_r within_t;
  alpha = 0.05;
  ratio = exp(estimate);
  lower = exp(estimate - tinv(1 - alpha, df) * se);
  upper = exp(estimate + tinv(1 - alpha, df) * se);
run;
data result;
  length source $ 11;
  set result(in=here) reported(where=(analysis = 1));
  source = ifc(here, 'SAS', 'replicatebe');
run;
proc print data=result noobs;
  var source estimate se df ratio lower upper limit_lower limit_upper swr swt howe_bound sd_ratio_upper;
run;

/* Analysis 2 of check/analyses.csv, under the rule fda ------------------------------------- */
title 'Analysis 2';
proc datasets library=work nolist nowarn;  /* so that a fit which fails shows no earlier figures */
  delete pk both difference error contrasts contrast within_r within_t result;
quit;
proc print data=analyses(where=(analysis = 2)) noobs;
  var analyte endpoint test reference;
run;
proc sql;
  create table pk as
  select s.subject, s.grp, s.sequence, input(c4, best32.) as period,
         case when c5 = a.test then 'T' else 'R' end as product,
         log(input(c14, best32.))
           + log(100 / case when c5 = a.test then a.test_potency else a.reference_potency end) as y
  from parameters, analyses as a, subjects as s
  where a.analysis = 2 and s.analysis = 2 and c1 = a.analyte and c2 = s.subject
    and (c5 = a.test or c5 = a.reference)
    and calculated y is not missing and c31 = ' '
  order by s.grp, s.sequence, s.subject, period;
quit;
proc mixed data=pk;
  class grp sequence subject period product;
  model y = grp sequence grp*sequence period(grp) product / ddfm=satterthwaite;
  random product / type=fa0(2) subject=subject g;
  repeated / group=product subject=subject;
  estimate 'T - R' product -1 1;
  ods output Estimates=difference(keep=Estimate StdErr DF);
run;
data contrasts;  /* within subjects; missing where a value that they need is missing */
  set pk;
  by grp sequence subject;
  array r[9] _temporary_;
  array t[9] _temporary_;
  if first.subject then call missing(of r[*], of t[*]);
  dose = countc(substr(sequence, 1, period), product);
  if product = 'R' then r[dose] = y; else t[dose] = y;
  if last.subject;
  dr = r[1] - r[2];
  dt = t[1] - t[2];
  if n(of r[*], of t[*]) = countc(sequence, 'RT') then d = mean(of t[*]) - mean(of r[*]);
run;
proc glm data=contrasts;
  class grp sequence;
  model dr = grp sequence grp*sequence;
  ods output OverallANOVA=error(where=(Source = 'Error'));
run; quit;
data within_r(keep=swr swr_df);
  set error;
  swr = sqrt(MS / 2);
  swr_df = DF;
run;
proc glm data=contrasts;
  class grp sequence;
  model dt = grp sequence grp*sequence;
  ods output OverallANOVA=error(where=(Source = 'Error'));
run; quit;
data within_t(keep=swt swt_df);
  set error;
  swt = sqrt(MS / 2);
  swt_df = DF;
run;
data result;
  merge difference(rename=(StdErr=se)) within_r within_t;
  alpha = 0.05;
  ratio = exp(estimate);
  lower = exp(estimate - tinv(1 - alpha, df) * se);
  upper = exp(estimate + tinv(1 - alpha, df) * se);
run;
data result;
  length source $ 11;
  set result(in=here) reported(where=(analysis = 2));
  source = ifc(here, 'SAS', 'replicatebe');
run;
proc print data=result noobs;
  var source estimate se df ratio lower upper limit_lower limit_upper swr swt howe_bound sd_ratio_upper;
run;

/* Analysis 3 of check/analyses.csv, under the rule fda-hvd ------------------------------------- */
title 'Analysis 3';
proc datasets library=work nolist nowarn;  /* so that a fit which fails shows no earlier figures */
  delete pk both difference error contrasts contrast within_r within_t result;
quit;
proc print data=analyses(where=(analysis = 3)) noobs;
  var analyte endpoint test reference;
run;
proc sql;
  create table pk as
  select s.subject, s.grp, s.sequence, input(c4, best32.) as period,
         case when c5 = a.test then 'T' else 'R' end as product,
         log(input(c7, best32.))
           + log(100 / case when c5 = a.test then a.test_potency else a.reference_potency end) as y
  from parameters, analyses as a, subjects as s
  where a.analysis = 3 and s.analysis = 3 and c1 = a.analyte and c2 = s.subject
    and (c5 = a.test or c5 = a.reference)
    and calculated y is not missing and c31 = ' '
  order by s.grp, s.sequence, s.subject, period;
quit;
proc mixed data=pk;
  class grp sequence subject period product;
  model y = grp sequence grp*sequence period(grp) product / ddfm=satterthwaite;
  random product / type=fa0(2) subject=subject g;
  repeated / group=product subject=subject;
  estimate 'T - R' product -1 1;
  ods output Estimates=difference(keep=Estimate StdErr DF);
run;
data contrasts;  /* within subjects; missing where a value that they need is missing */
  set pk;
  by grp sequence subject;
  array r[9] _temporary_;
  array t[9] _temporary_;
  if first.subject then call missing(of r[*], of t[*]);
  dose = countc(substr(sequence, 1, period), product);
  if product = 'R' then r[dose] = y; else t[dose] = y;
  if last.subject;
  dr = r[1] - r[2];
  dt = t[1] - t[2];
  if n(of r[*], of t[*]) = countc(sequence, 'RT') then d = mean(of t[*]) - mean(of r[*]);
run;
proc glm data=contrasts;
  class grp sequence;
  model dr = grp sequence grp*sequence;
  ods output OverallANOVA=error(where=(Source = 'Error'));
run; quit;
data within_r(keep=swr swr_df);
  set error;
  swr = sqrt(MS / 2);
  swr_df = DF;
run;
proc glm data=contrasts;
  class grp sequence;
  model dt = grp sequence grp*sequence;
  ods output OverallANOVA=error(where=(Source = 'Error'));
run; quit;
data within_t(keep=swt swt_df);
  set error;
  swt = sqrt(MS / 2);
  swt_df = DF;
run;
data result;
  merge difference(rename=(StdErr=se)) within_r within_t;
  alpha = 0.05;
  ratio = exp(estimate);
  lower = exp(estimate - tinv(1 - alpha, df) * se);
  upper = exp(estimate + tinv(1 - alpha, df) * se);
run;
data result;
  length source $ 11;
  set result(in=here) reported(where=(analysis = 3));
  source = ifc(here, 'SAS', 'replicatebe');
run;
proc print data=result noobs;
  var source estimate se df ratio lower upper limit_lower limit_upper swr swt howe_bound sd_ratio_upper;
run;

/* Analysis 4 of check/analyses.csv, under the rule supportive ------------------------------------- */
title 'Analysis 4';
proc datasets library=work nolist nowarn;  /* so that a fit which fails shows no earlier figures */
  delete pk both difference error contrasts contrast within_r within_t result;
quit;
proc print data=analyses(where=(analysis = 4)) noobs;
  var analyte endpoint test reference;
run;
proc sql;
  create table pk as
  select s.subject, s.grp, s.sequence, input(c4, best32.) as period,
         case when c5 = a.test then 'T' else 'R' end as product,
         log(input(c12, best32.))
           + log(100 / case when c5 = a.test then a.test_potency else a.reference_potency end) as y
  from parameters, analyses as a, subjects as s
  where a.analysis = 4 and s.analysis = 4 and c1 = a.analyte and c2 = s.subject
    and (c5 = a.test or c5 = a.reference)
    and calculated y is not missing and c31 = ' '
  order by s.grp, s.sequence, s.subject, period;
quit;
proc mixed data=pk;
  class grp sequence subject period product;
  model y = grp sequence grp*sequence period(grp) product / ddfm=satterthwaite;
  random product / type=fa0(2) subject=subject g;
  repeated / group=product subject=subject;
  estimate 'T - R' product -1 1;
  ods output Estimates=difference(keep=Estimate StdErr DF);
run;
proc glm data=pk(where=(product = 'R'));
  class grp sequence subject period;
  model y = grp sequence grp*sequence subject(grp*sequence) period(grp);
  ods output OverallANOVA=error(where=(Source = 'Error'));
run; quit;
data within_r(keep=swr swr_df);
  set error;
  swr = sqrt(MS);
  swr_df = DF;
run;
proc glm data=pk(where=(product = 'T'));
  class grp sequence subject period;
  model y = grp sequence grp*sequence subject(grp*sequence) period(grp);
  ods output OverallANOVA=error(where=(Source = 'Error'));
run; quit;
data within_t(keep=swt swt_df);
  set error;
  swt = sqrt(MS);
  swt_df = DF;
run;
data result;
  merge difference(rename=(StdErr=se)) within_r within_t;
  alpha = 0.05;
  ratio = exp(estimate);
  lower = exp(estimate - tinv(1 - alpha, df) * se);
  upper = exp(estimate + tinv(1 - alpha, df) * se);
run;
data result;
  length source $ 11;
  set result(in=here) reported(where=(analysis = 4));
  source = ifc(here, 'SAS', 'replicatebe');
run;
proc print data=result noobs;
  var source estimate se df ratio lower upper limit_lower limit_upper swr swt howe_bound sd_ratio_upper;
run;

/* Analysis 5 of check/analyses.csv, under the rule supportive ------------------------------------- */
title 'Analysis 5';
proc datasets library=work nolist nowarn;  /* so that a fit which fails shows no earlier figures */
  delete pk both difference error contrasts contrast within_r within_t result;
quit;
proc print data=analyses(where=(analysis = 5)) noobs;
  var analyte endpoint test reference;
run;
proc sql;
  create table pk as
  select s.subject, s.grp, s.sequence, input(c4, best32.) as period,
         case when c5 = a.test then 'T' else 'R' end as product,
         log(input(c7, best32.))
           + log(100 / case when c5 = a.test then a.test_potency else a.reference_potency end) as y
  from parameters, analyses as a, subjects as s
  where a.analysis = 5 and s.analysis = 5 and c1 = a.analyte and c2 = s.subject
    and (c5 = a.test or c5 = a.reference)
    and calculated y is not missing and c31 = ' '
  order by s.grp, s.sequence, s.subject, period;
quit;
proc mixed data=pk;
  class grp sequence subject period product;
  model y = grp sequence grp*sequence period(grp) product / ddfm=satterthwaite;
  random product / type=fa0(2) subject=subject g;
  repeated / group=product subject=subject;
  estimate 'T - R' product -1 1;
  ods output Estimates=difference(keep=Estimate StdErr DF);
run;
proc glm data=pk(where=(product = 'R'));
  class grp sequence subject period;
  model y = grp sequence grp*sequence subject(grp*sequence) period(grp);
  ods output OverallANOVA=error(where=(Source = 'Error'));
run; quit;
data within_r(keep=swr swr_df);
  set error;
  swr = sqrt(MS);
  swr_df = DF;
run;
proc glm data=pk(where=(product = 'T'));
  class grp sequence subject period;
  model y = grp sequence grp*sequence subject(grp*sequence) period(grp);
  ods output OverallANOVA=error(where=(Source = 'Error'));
run; quit;
data within_t(keep=swt swt_df);
  set error;
  swt = sqrt(MS);
  swt_df = DF;
run;
data result;
  merge difference(rename=(StdErr=se)) within_r within_t;
  alpha = 0.05;
  ratio = exp(estimate);
  lower = exp(estimate - tinv(1 - alpha, df) * se);
  upper = exp(estimate + tinv(1 - alpha, df) * se);
run;
data result;
  length source $ 11;
  set result(in=here) reported(where=(analysis = 5));
  source = ifc(here, 'SAS', 'replicatebe');
run;
proc print data=result noobs;
  var source estimate se df ratio lower upper limit_lower limit_upper swr swt howe_bound sd_ratio_upper;
run;
title;
