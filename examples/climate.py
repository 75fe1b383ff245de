"""A climate covariate and AR(1) errors, on a simulated stock whose true values are known."""

import smsr

dataset = smsr.datasets.simulated_stock.load_pandas()
plain = smsr.srr("rec ~ ricker(ssb)", dataset.data, time="year", ar=1).fit()
res = smsr.srr("rec ~ ricker(ssb) + covar(nao)", dataset.data, time="year", ar=1).fit()

print(smsr.summary_col({"plain": plain, "with nao": res}, derived=["K", "MSY"], spr0=1.5))
print("True values:", dataset.true_params)
print("Does nao matter?", res.compare_lr_test(plain))
print("Are the errors independent?", res.test_independence())
res.plot_covariates().savefig("nao.png")
