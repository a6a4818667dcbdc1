"""What to write for each argument of R's gcrq() that has another form here."""

_IN_PS = "It belongs inside the term, as in 'y ~ ps(x, {})'."
_AUTOMATIC = "Leave it out: {}."

R_OPTIONS = {
    "subset": "Pass only those rows, as in data=df[df.age < 5].",
    "na_action": _AUTOMATIC.format("rows with missing values are always dropped"),
    "transf": 'Write transform=, as in transform="log(y + 0.1)".',
    "y": _AUTOMATIC.format("a fit always keeps its response, and save() never does"),
    "eps": _AUTOMATIC.format("curves stay a millionth of the response's spread apart"),
    "display": "Call fit.plot_selection() to see the iteration.",
    "df_opt": 'Write edf="count" for df.opt=1, or edf="trace" for df.opt=2.',
    "df_nc": _AUTOMATIC.format("degrees of freedom ignore the non-crossing constraints"),
    "lambda0": _AUTOMATIC.format("the iteration starts from a value that has no units"),
    "h": _AUTOMATIC.format("the iteration shortens its own steps"),
    "lambda_max": "Give the candidates instead, as in 'ps(x, lam=[1, 10, 100])'.",
    "tol": _AUTOMATIC.format("the iteration stops when lam changes by under 3%"),
    "it_max": "Write max_iter=.",
    "foldid": "Write folds= with the same labels.",
    "nfolds": "Write folds= with the same number.",
    "lambda_ridge": _AUTOMATIC.format("the solver needs no ridge"),
    "adjX_constr": _AUTOMATIC.format("curves never cross on the whole box of covariates"),
    "contrasts": "Write the coding in the formula, as in 'C(g, contr.sum)'.",
    "sparse": _AUTOMATIC.format("sparse algebra is used wherever it helps"),
    "lam": _IN_PS.format("lam=1"),
    "lambda": _IN_PS.format("lam=1"),
    "ndx": _IN_PS.format("ndx=20"),
    "monotone": _IN_PS.format("monotone=True"),
    "penalty": _IN_PS.format('penalty="l2"'),
}
