# From raw SQUID recordings to a blinded limit on the 129Xe EDM.
# The plan (xedm.pipeline.plan) knows every job; a rule's work is in workflow/scripts/RULE.py.

from pathlib import Path

from xedm.pipeline.rules import Rules

xedm = Rules.load(
    workflow.config_settings.config,
    workflow.configfiles,
    default=Path(workflow.basedir, "config", "config.yaml"),
    is_main_process=workflow.is_main_process,
)


report: "workflow/report/workflow.rst"


wildcard_constraints:
    **xedm.constraints,


onstart:
    xedm.start()


rule all:
    input:
        xedm.target("all"),


include: "workflow/rules/targets.smk"
include: "workflow/rules/recordings.smk"
include: "workflow/rules/phases.smk"
include: "workflow/rules/fitting.smk"
include: "workflow/rules/campaign.smk"
include: "workflow/rules/sidereal.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/studies.smk"
