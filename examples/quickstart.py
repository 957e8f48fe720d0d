"""Nelson's insulating-fluid test: 16 specimens, of which 8 failed and 8 were withdrawn."""

from lifebayes import Entropy, Gamma, Linex, Progressive, fit

log_times = [0.270027, 1.02245, 1.15057, 1.57898, 2.11263, 2.48989, 3.60305, 4.28895]
r = [0, 0, 2, 3, 0, 3, 0, 0]  # withdrawn at each failure

res = fit(log_times, dist="ghl", censoring=Progressive(r), prior=Gamma(1, 1), loss=Linex(1.5))

print(res.summary(t=0.5), end="\n\n")
print(res.compare(Entropy(1.5), t=0.5))
