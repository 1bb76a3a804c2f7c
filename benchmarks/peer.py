"""Times xilikelihood 2.0.0 (Oehl & Tröster) on one case. Run by the interpreter that has it.

Arguments: the case's .npz file, from `cases.py`. Prints one line of JSON. The peer's downloads are switched
off, it is given the same spectra as this package, and its own cache goes to the working directory.
Times are processor time, since JAX uses every core whatever OMP_NUM_THREADS says.
"""

import json
import resource
import sys
import time

import healpy as hp
import numpy as np


def main() -> None:
    from xilikelihood import likelihood, mask_props, theory_cl

    case = np.load(sys.argv[1])
    smoothing = hp.smoothing
    hp.smoothing = lambda values, **options: smoothing(values, **{**options, "use_pixel_weights": False})
    hp.pixwin = lambda nside, lmax: np.ones(lmax + 1)

    def get_cl(parameters, bins):
        cl = case["spectra"][parameters["index"], 2:, bins[0].nbin - 1, bins[1].nbin - 1]
        return cl, 0 * cl, 0 * cl

    theory_cl.get_cl = get_cl
    start = time.process_time()
    mask = mask_props.SphereMask(
        spins=[2], circmaskattr=(int(case["nominal_deg2"]), 256), exact_lmax=int(case["l_exact"]), l_smooth=30
    )
    z = np.linspace(0, 2, 50)
    bins = [theory_cl.RedshiftBin(i + 1, z=z, zmean=1, zsig=0.2) for i in range(case["spectra"].shape[-1])]
    angles = [tuple(edges) for edges in case["theta_deg"].tolist()]
    peer = likelihood.XiLikelihood(mask, bins, angles, noise="default" if case["noise"].any() else None)
    peer.setup_likelihood()
    data = case["xi"].reshape(-1, len(angles))
    peer.loglikelihood(data, {"index": 0})  # compiles, and fills the peer's caches
    ready = time.process_time()
    peer.loglikelihood(data, {"index": 1})
    evaluation = time.process_time() - ready
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(json.dumps({"setup_s": ready - start - evaluation, "ms": 1e3 * evaluation, "GB": memory}))


if __name__ == "__main__":
    main()
