"""The stages of a run, in order."""

from fbia_dask.pipeline.stages import (
    factorise,
    integrate,
    one_pass,
    posterior,
    prepare,
    psi,
    screen,
    select,
)

STAGES = (
    prepare.STAGE,
    screen.STAGE,
    factorise.STAGE,
    psi.STAGE,
    integrate.STAGE,
    posterior.SURVEY,
    posterior.PROBABILITY,
    one_pass.SCORE,
    one_pass.SCORE_AND_SURVEY,
    one_pass.PROBABILITY,
    select.STAGE,
)
