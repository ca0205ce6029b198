"""Lists the commands, options and properties that the scratch copy leaves out or rewrites."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


OUTPUT_COMMANDS = _words(
    """
    save show plot dump help quit panel about export fileedit formedit alignfile top vdiff distribute di_plot
    comparecases yearlycurves visualize closedi doscmd _showcontrolqueue cvrtloadshapes rephase connect disconnect
    exportoverloads exportvviolations comhelp
    """
)
PARALLEL_COMMANDS = _words("newactor clone wait")
COORDINATE_COMMANDS = _words("buscoords latlongcoords")
IDENTIFIER_COMMANDS = _words("uuids guids")
EDIT_COMMANDS = _words("new edit batchedit")
CONTINUATIONS = _words("more m ~")
# These also choose the object that a following `~` line edits.
SELECTING_COMMANDS = _words("select enable disable open close ?")

OUTPUT_OPTIONS = _words("editor casename")
OUTPUT_SWITCHES = _words(
    """
    tracecontrol demandinterval diverbose log recorder overloadreport voltexceptionreport showexport querylog
    registryupdate dssvisualizationtool showreports
    """
)
PARALLEL_OPTIONS = _words("activeactor cpu parallel concatenatereports")

# The modes that step through time, each with the number of steps that it sets; 0 leaves the number as it is.
MODE_STEPS = {"daily": 24, "yearly": 8760, "dutycycle": 0, "time": 0}
LONG_RUN_STEPS = 100

TEXT_FILE_PROPERTIES = _words("csvfile pqcsvfile")
BINARY_FILE_PROPERTIES = _words("sngfile dblfile")
DYNAMICS_LIBRARIES = _words("shaftmodel dynadll")
LIBRARY_INPUTS = _words("userdata shaftdata dynadata")

# First letters of the values of `action` that write a file: DblSave, SngSave, Save and ZoneDump.
WRITING_ACTIONS = {"loadshape": "ds", "tshape": "ds", "priceshape": "ds", "energymeter": "sz"}

RENAMED_PROPERTIES = {
    ("invcontrol", "vv_refreactivepower"): "RefReactivePower",
    ("pvsystem", "pctpmpp"): "%Pmpp",
    ("pvsystem", "kvarlimit"): "kvarMax",
}
RETIRED_PROPERTIES = {("storagecontroller", name) for name in ("pftarget", "pfband", "%ratekvar", "%participation")}
