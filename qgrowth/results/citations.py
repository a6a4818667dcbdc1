"""The works that `methods_text` cites, each under the name by which a sentence cites it."""

REFERENCES = {
    "Li and Megiddo 2026": (
        "Li T-H, Megiddo N (2026). Spline quantile regression. Journal of Statistical Theory and "
        "Practice 20, 30."
    ),
    "Machado and Santos Silva 2005": (
        "Machado JAF, Santos Silva JMC (2005). Quantiles for counts. Journal of the American "
        "Statistical Association 100(472), 1226-1237."
    ),
    "Muggeo et al. 2013": (
        "Muggeo VMR, Sciandra M, Tomasello A, Calvo S (2013). Estimating growth charts via "
        "nonparametric quantile regression: a practical framework with application in ecology. "
        "Environmental and Ecological Statistics 20(4), 519-531."
    ),
    "Muggeo et al. 2021": (
        "Muggeo VMR, Torretta F, Eilers PHC, Sciandra M, Attanasio M (2021). Multiple smoothing "
        "parameters selection in additive regression quantiles. Statistical Modelling 21(5), "
        "428-448."
    ),
    "Powell 1986": (
        "Powell JL (1986). Censored regression quantiles. Journal of Econometrics 32(1), 143-155."
    ),
    "Rao and Wu 1988": (
        "Rao JNK, Wu CFJ (1988). Resampling inference with complex survey data. Journal of the "
        "American Statistical Association 83(401), 231-241."
    ),
    "Reiss and Huang 2012": (
        "Reiss PT, Huang L (2012). Smoothness selection for penalized quantile regression splines. "
        "The International Journal of Biostatistics, manuscript 1381."
    ),
    "Schnabel and Eilers 2013": (
        "Schnabel SK, Eilers PHC (2013). Simultaneous estimation of quantile curves using quantile "
        "sheets. AStA Advances in Statistical Analysis 97(1), 77-87."
    ),
}
