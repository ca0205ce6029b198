"""Lists the engine's names for commands, options and properties.

Order matters: an abbreviation means the first name it fits, and a value without a name goes to the next in line.
"""


class Names:
    """One ordered list of lower-case names."""

    def __init__(self, names: str) -> None:
        self.names = names.split()
        self._spellings = {name[:n]: name for name in reversed(self.names) for n in range(1, len(name))}
        self._spellings.update({name: name for name in self.names})
        self._next = dict(zip(["", *self.names], self.names, strict=False))

    def full(self, written: str) -> str:
        """Return the name that `written` abbreviates, or `written` in lower case if it is unknown."""
        return self._spellings.get(written.lower(), written.lower())

    def after(self, name: str) -> str:
        """Return the name that an unnamed value takes after `name`, or the first name if `name` is empty."""
        return self._next.get(name, "?")


COMMANDS = Names(
    """
    new edit more m ~ select save show solve enable disable plot reset compile set dump open close // redirect help
    quit ? next panel sample clear about calcvoltagebases setkvbase buildy get init export fileedit voltages
    currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses allocateloads formedit totals
    capacity classes userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames buscoords makebuslist
    makeposseq reduce interpolate alignfile top rotate vdiff summary distribute di_plot comparecases yearlycurves cd
    visualize closedi doscmd estimate reconductor _initsnap _solvenocontrol _samplecontrols _docontrolactions
    _showcontrolqueue _solvedirect _solvepflow addbusmarker uuids setloadandgenkv cvrtloadshapes nodediff rephase
    setbusxy updatestorage obfuscate latlongcoords batchedit pstcalc variable reprocessbuses clearbusmarkers relcalc
    var cleanup finishtimestep nodelist connect disconnect remove calcincmatrix calcincmatrix_o refine_buslevels
    calclaplacian exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords clearall
    comhelp newactor wait solveall abort clone
    """
)

OPTIONS = Names(
    """
    type element hour sec year frequency stepsize mode random number time class object circuit editor tolerance
    maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu emergvmaxpu %mean %stddev ldcurve %growth
    genkw genpf capkvar addtype allowduplicates zonelock ueweight lossweight ueregs lossregs voltagebases algorithm
    trapezoidal autobuslist controlmode tracecontrol genmult defaultdaily defaultyearly allocationfactors cktmodel
    pricesignal pricecurve terminal basefrequency harmonics maxcontroliter bus datapath keeplist reduceoption
    demandinterval %normal diverbose casename markercode nodewidth log recorder overloadreport voltexceptionreport
    cfactors showexport numallociterations defaultbasefrequency markswitches switchmarkercode daisysize
    marktransformers transmarkercode transmarkersize loadshapeclass earthmodel querylog markcapacitors
    markregulators markpvsystems markstorage capmarkercode regmarkercode pvmarkercode storemarkercode capmarkersize
    regmarkersize pvmarkersize storemarkersize neglectloady markfuses fusemarkercode fusemarkersize markreclosers
    reclosermarkercode reclosermarkersize registryupdate markrelays relaymarkercode relaymarkersize processtime
    totaltime steptime sampleenergymeters miniterations dssvisualizationtool keepload zmag seasonrating seasonsignal
    linetypes eventlogdefault longlinecorrection showreports numcpus numcores numactors activeactor cpu
    actorprogress parallel concatenatereports numanodes
    """
)

# Only the classes with a property that reads a file, writes one, loads a library or was renamed.
PROPERTIES = {
    "loadshape": Names(
        """
        npts interval mult hour mean stddev csvfile sngfile dblfile action qmult useactual pmax qmax sinterval
        minterval pbase qbase pmult pqcsvfile memorymapping interpolation like
        """
    ),
    "tshape": Names(
        """
        npts interval temp hour mean stddev csvfile sngfile dblfile sinterval minterval action like
        """
    ),
    "priceshape": Names(
        """
        npts interval price hour mean stddev csvfile sngfile dblfile sinterval minterval action like
        """
    ),
    "xycurve": Names(
        """
        npts points yarray xarray csvfile sngfile dblfile x y xshift yshift xscale yscale like
        """
    ),
    "growthshape": Names(
        """
        npts year mult csvfile sngfile dblfile like
        """
    ),
    "spectrum": Names(
        """
        numharm harmonic %mag angle csvfile like
        """
    ),
    "regcontrol": Names(
        """
        transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr revx tapdelay
        debugtrace maxtapchange inversetime tapwinding vlimit ptphase revthreshold revdelay revneutral eventlog
        remoteptratio tapnum reset ldc_z rev_z cogen basefreq enabled like
        """
    ),
    "capcontrol": Names(
        """
        element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride vmax vmin delayoff
        deadtime ctphase ptphase vbus eventlog usermodel userdata pctminkvar reset controlsignal basefreq enabled
        like
        """
    ),
    "generator": Names(
        """
        phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue conn status class vpu
        maxkvar minkvar pvfactor forceon kva mva xd xdp xdpp h d usermodel userdata shaftmodel shaftdata dutystart
        debugtrace balanced xrdp usefuel fuelkwh %fuel %reserve refuel dynamiceq dynout spectrum basefreq enabled
        like
        """
    ),
    "storage": Names(
        """
        phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter kvarmax kvarmaxabs wattpriority
        pfpriority %pminnovars %pminkvarmax kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge
        %charge %effcharge %effdischarge %idlingkw %idlingkvar %r %x model vminpu vmaxpu balanced limitcurrent
        yearly daily duty dispmode dischargetrigger chargetrigger timechargetrig class dynadll dynadata usermodel
        userdata debugtrace kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit amplimitgain
        spectrum basefreq enabled like
        """
    ),
    "storagecontroller": Names(
        """
        element terminal monphase kwtarget kwtargetlow %kwband kwband %kwbandlow kwbandlow elementlist weights
        modedischarge modecharge timedischargetrigger timechargetrigger %ratekw %ratecharge %reserve kwhtotal
        kwtotal kwhactual kwactual kwneed yearly daily duty eventlog inhibittime tup tflat tdn kwthreshold
        dispfactor resetlevel seasons seasontargets seasontargetslow basefreq enabled like
        """
    ),
    "fuse": Names(
        """
        monitoredobj monitoredterm switchedobj switchedterm fusecurve ratedcurrent delay action normal state basefreq
        enabled like
        """
    ),
    "recloser": Names(
        """
        monitoredobj monitoredterm switchedobj switchedterm numfast phasefast phasedelayed groundfast grounddelayed
        phasetrip groundtrip phaseinst groundinst reset shots recloseintervals delay action tdphfast tdgrfast
        tdphdelayed tdgrdelayed normal state basefreq enabled like
        """
    ),
    "swtcontrol": Names(
        """
        switchedobj switchedterm action lock delay normal state reset basefreq enabled like
        """
    ),
    "relay": Names(
        """
        monitoredobj monitoredterm switchedobj switchedterm type phasecurve groundcurve phasetrip groundtrip tdphase
        tdground phaseinst groundinst reset shots recloseintervals delay overvoltcurve undervoltcurve kvbase
        47%pickup 46baseamps 46%pickup 46isqt variable overtrip undertrip breakertime action z1mag z1ang z0mag z0ang
        mphase mground eventlog debugtrace distreverse normal state doc_tiltanglelow doc_tiltanglehigh
        doc_tripsettinglow doc_tripsettinghigh doc_tripsettingmag doc_delayinner doc_phasecurveinner
        doc_phasetripinner doc_tdphaseinner doc_p1blocking basefreq enabled like
        """
    ),
    "pvsystem": Names(
        """
        phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout effcurve p-tcurve %r %x
        model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily tduty class usermodel userdata
        debugtrace varfollowinverter dutystart wattpriority pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs
        kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit amplimitgain spectrum basefreq
        enabled like
        """
    ),
    "indmach012": Names(
        """
        phases bus1 kv kw pf conn kva h d purs puxs purr puxr puxm slip maxslip slipoption yearly daily duty
        debugtrace spectrum basefreq enabled like
        """
    ),
    "invcontrol": Names(
        """
        derlist mode combimode vvc_curve1 hysteresis_offset voltage_curvex_ref avgwindowlen voltwatt_curve dbvmin
        dbvmax argralowv argrahiv dynreacavgwindowlen deltaq_factor voltagechangetolerance varchangetolerance
        voltwattyaxis rateofchangemode lpftau risefalllimit deltap_factor eventlog refreactivepower
        activepchangetolerance monvoltagecalc monbus monbusesvbase voltwattch_curve wattpf_curve wattvar_curve
        vv_refreactivepower pvsystemlist vsetpoint controlmodel basefreq enabled like
        """
    ),
    "energymeter": Names(
        """
        element terminal action option kvanormal kvaemerg peakcurrent zonelist localonly mask losses linelosses
        xfmrlosses seqlosses 3phaselosses vbaselosses phasevoltagereport int_rate int_duration saifi saifikw saidi
        caidi custinterrupts basefreq enabled like
        """
    ),
}
