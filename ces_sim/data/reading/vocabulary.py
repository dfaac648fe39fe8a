"""The words of headings and labels, in lower case and without accents, in the languages of meter exports."""

from ces_sim.scenario.data import Flow


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


START = _words(
    "start starts starting begin beginning from von ab beginn anfang debut inicio desde van fra od"
)
END = _words("end ends ending to until bis ende fin hasta tot fine til till slut slutt eind einde loppu fim")
DATE = _words("date datum day tag jour fecha data dia dato giorno")
CLOCK = _words("time hour hours hr zeit uhrzeit stunde heure hora ora tijd tid uur tijdstip godzina timme")
CLOCK |= _words("hodina tunti klo ura tund valanda stunda")
PERIOD = _words("period interval periode periodo intervall quarter qh cuarto quarto viertelstunde kwartier")
TIME = START | END | DATE | CLOCK | PERIOD
TIME |= _words("datetime timestamp zeitstempel zeitpunkt messzeitpunkt horodate zeitraum mtu utc epoch ts")
OTHER_TIME = _words("revision revised updated update created modified inserted published exported billing")
OTHER_TIME |= _words("geandert aktualisiert erstellt modifie modification actualizado gewijzigd aggiornato")
DATE_PARTS = (_words("year jahr ano annee"), _words("month monat mes mois"), _words("day tag dia jour"))
ZONE = _words("timezone tz zone zeitzone tijdzone fuseau offset")
TOTAL = _words("total totals sum summe gesamt gesamtsumme tagessumme subtotal totaal totale somme suma summa")
TOTAL |= _words("yhteensa totalt razem celkem")
SUMMARY = TOTAL | _words("average mean min max minimum maximum peak mittelwert durchschnitt moyenne")
BUILDING = _words("building name site home house household member customer gebaude haus batiment edificio")
PREMISES = BUILDING - {"name"} | _words("""
    shop store office school flat apartment apartments hall hotel factory farm bakery tenant cafe bar pub inn
    restaurant kiosk park garage club church library clinic hospital college nursery gym pool mill barn works
    workshop warehouse lab centre center station market street lights tower block villa cottage schule laden
    buro wohnung backerei ecole maison magasin escuela casa tienda scuola huis winkel""")
SUPPLY_POINT = _words("meter nmi mpan mprn esiid icp zahlpunkt zaehlpunkt ean cups prm pod malepunkt zahler")
METER = SUPPLY_POINT | _words("""
    id account serial identifiant contract anlage anlagen kunden postcode zip number no nr code point nummer
    numero uid""")
UNIT = _words("unit units uom einheit masseinheit eenheid unite unidad unita enhed enhet maleenhed jednostka")
LABEL = UNIT | _words("""
    register registers registre direction richtung richting obis obiscode suffix flow sens kierunek type typ
    channel kanal commodity fuel sparte medium description tipo tipas grandeur rodzaj""")
# In order of precedence: "net import" is import, and "exported generation" is export.
FLOWS: dict[Flow, frozenset[str]] = {
    "export": _words("""
        export exports exported received feed feedin returned return rev reverse surplus sold outflow sell
        einspeisung einspeiser eingespeist einspeise uberschuss ueberschuss rucklieferung rueckspeisung salg
        ruckspeisung verkauft injection injectee injectie injected teruglevering teruggeleverd invoeding sald
        verkocht vertida vertido excedente excedentes exportada injecao injetada immessa immissione ceduta
        immissioni exportation exportacion exportacao esportazione esportata vendida venduta vendue solgt
        inyeccion inyectada saliente eksport inmatning inmatad myynti oddana oddanie oddano eksportas izvoz
        eksports predaja predana betaplalas ret"""),
    "import": _words("""
        import imports imported delivered fwd forward purchased bought inflow buy purchase purchasing offtake
        withdrawal withdrawn bezug bezugs bezogen bezogene zukauf gekauft soutirage soutiree prelevement osto
        achetee afname levering geleverd gekocht prelevata prelievo prelievi importada entrante importation
        importacion importacao importazione importata comprada acquistata uttag kopt kjop kobt pobrana pobor
        odber prejeta preuzeta vetelezes importas"""),
    "net": _words("net netto saldo zbilansowana"),
    "generation": _words("""
        generation generated production produced solar pv yield erzeugung erzeugt erzeugte produktion ertrag
        opwek opgewekt productie generacion generada produccion produzione prodotta producao produksjon
        tuotanto produkcja vyroba produccio tootmine termeles proizvodnja gamyba productia produite solaire
        zonnepanelen fotovoltaik photovoltaik photovoltaic photovoltaique fotovoltaica fotovoltaico"""),
    "load": _words("""
        load loads consumption consumed usage use used demand verbrauch verbraucht last lastgang lastgange
        consommation consommee consumo consumida verbruik forbrug forbruk forbrukning kulutus zuzycie conso
        spotreba consum consumi tarbimine fogyasztas poraba potrosnja paterins elforbrug anvandning"""),
}
# These tell a flow only beside one meter's other flows.
HINTS: dict[str, Flow] = {"lieferung": "export", "dodavka": "export"}
HINTS |= dict.fromkeys(_words("home house haus maison casa huis hogar"), "load")
OPPOSITES = (("del", "rec"), ("dlv", "rcv"), ("imp", "exp"), ("pos", "neg"), ("ai", "ae"))
GRID = _words("grid netz reseau rede rete utility")
TOWARDS, AWAY = _words("to ins vers naar"), _words("from vom aus van")
NONE = _words("no none zero geen kein keine pas aucune sans sin sem nessun nessuno ingen brak ei nul")
ELECTRICITY = _words("electricity electric strom electricite elektriciteit stroom electricidad elettricita")
POWER = _words("power leistung puissance potencia potenza vermogen effekt teho moc snaga vykon")
AMOUNT = _words("""
    value values energy reading amount quantity volume wert werte messwert energie menge arbeit valeur valor
    energia waarde mængde difference differenz energi energija wartosc hodnota vrednost maara varde valore""")
FILLER = _words("""
    in of the per active real gross measured metered average mean avg interval hourly ac actual read your de
    durchschnitt mittelwert profile gemessener gemessene gemessen wirk rest actief actieve activa attiva du
    registado registada with you sent czynna delovna medido medida ativa ativo na system meter en em act""")
# What sets apart the registers that add up to one flow. Those of NUMBERED may have a number.
NUMBERED = _words("phase fase tariff tarif tarief tier inverter inv string mppt wechselrichter onduleur")
PART = NUMBERED | _words("""
    peak offpeak ht nt hp hc off on mid shoulder day night high low normal general controlled hoch nieder tag
    nacht dag dal piek normaal laag hoog heures pleines creuses punta llano valle jour nuit vazio ponta cheias
    anytime uncontrolled""")
RUNNING = _words("""
    cumulative cumulated accumulated register odometer lifetime index zahlerstand zaehlerstand stand counter
    meterstand tellerstand kumuliert cumul today heute vandaag hoy oggi aujourd hui idag hoje daily tages
    acumulada acumulado diaria diario dzienna dzienne giornaliera matarstallning malerstand lukema""")
COMMODITY = _words("gas gaz aardgas erdgas water wasser eau therm therms ccf fernwarme")
# A heading with one of these holds no load or generation, unless it is a building's name.
FOREIGN = COMMODITY | _words("""
    temp temperature temperatur temperatura temperatuur humidity irradiance voltage spannung current factor
    frequency kvar kvarh kva kvah reactive reactief reactiva reattiva reativa blind bierna jalova apparent dc
    apparente aparente schein inductive capacitive inductief capacitief cost costs price prices kosten preis
    prijs prix precio tax vat mwst btw tva compensation co battery batterie batterij akku powerwall soc charge
    charged discharge discharged stored self eigen autoconsumo autoconsommation direct directly direkt max min
    forecast prognose maximum minimum similar neighbors neighbours previous vorjahr status quality flag
    expected simulated bateria batteria""")
# A heading with nothing but these holds none either.
ASIDE = (FOREIGN | LABEL) - {"max", "min"} | _words("""
    notes note comment comments remark remarks duration bemerkung kommentar index unnamed weekday
    wochentag timezone tariff tarif rate year jahr minute dst offset natural error multiplier outside air""")
PRICE = _words("price prices preis prix precio prijs lmp lbmp rrp intensity carbon co")
