from learners.params import Params


class SdcaParams(Params):
    """Settings of `sdca`."""
