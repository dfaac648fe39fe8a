"""One home's readings, as providers and devices lay them out.

Each has the lines above the readings, each step's rows, and the flows that the file gives. A row has:
a and b, its interval's ends; u, g, i and e, the kWh used, generated, imported and exported; capitals for
their running totals at its end; n, the interval's number in its day; and peak.
"""

_RECORD = "DET,,0000012345AB1CD,000,,2091,%s,24,{a:%%d/%%m/%%Y %%H:%%M}:01,{b:%%d/%%m/%%Y %%H:%%M}:00,RD,{%s}"

PLAIN = {
    "import and export": ("Start,End,Inflow kWh,Outflow kWh", "{a},{b},{i},{e}", "ie"),
    "energy beside power": ("Datum;kWh;kW;Status", "{a:%d.%m.%Y %H:%M};{u};{u*4};VALID", "u"),
    "energy beside peak demand": ("Time,kWh,Demand (kW)", "{a},{u},{u*5+1}", "u"),
    "costs with long names": (
        "Consumption (kwh), Estimated Cost Inc. Tax (p), Standing Charge Inc. Tax (p), Start, End",
        "{u},{u*24},1.2,{a},{b}",
        "u",
    ),
    "dates and times in compounds": (
        "Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;Verbrauch (in kWh);Zählerstand um 24 Uhr (in kWh);"
        " Status",
        "{a:%d.%m.%Y;%H:%M};{b:%d.%m.%Y;%H:%M};{u};;gemessen",
        "u",
    ),
    "the end's date alone": ("Date,End time,kWh", "{a:%Y-%m-%d},{b:%H:%M},{u}", "u"),
    "a total beside its tariffs": (
        "Ablesezeitpunkt;Zaehlerstand Gesamt - 1.8.0;Zaehlerstand Hochtarif - 1.8.1;Verbrauch Gesamt - 1.8.0;"
        "Verbrauch Hochtarif - 1.8.1;Verbrauch Niedertarif - 1.8.2;Einheit",
        "{a};{U};{U};{u};{u*peak};{u*(1-peak)};kWh",
        "u",
    ),
    "tariffs that take turns": ("time,HT [kWh],NT [kWh]", "{a},{u if peak else ''},{'' if peak else u}", "u"),
    "numbered registers": (
        "time,Import 1 (kWh),Import 2 (kWh),Export 1 (kWh),Export 2 (kWh)",
        "{a},{i*peak},{i*(1-peak)},{e*peak},{e*(1-peak)}",
        "ie",
    ),
    "a controlled load": (
        "time,General (kWh),Controlled Load (kWh),Solar (kWh)",
        "{a},{u*.75},{u*.25},{g}",
        "ug",
    ),
    "phases and their total": (
        "time,L1 (W),L2 (W),L3 (W),Total (W)",
        "{a},{u*2000},{u*1200},{u*800},{u*4000}",
        "u",
    ),
    "phases with voltages": (
        "time,Voltage A (V),Power Phase A (kW),Power Phase B (kW),Power Phase C (kW),Current A (A),Frequency",
        "{a},{230+u},{u*2},{u},{u},{u*9},{50+u/9}",
        "u",
    ),
    "OBIS codes as headings": (
        "time;1-0:1.8.0 [kWh];1-0:2.8.0 [kWh];1-0:3.8.0",
        "{b};{I};{E};{U}",
        "ie total",
    ),
    "OBIS codes as labels": (
        "Zeitstempel;Obiscode;Wert (kWh)",
        "{a};1.8.0;{i}\n{a};2.8.0;{e}\n{a};3.8.0;{u}",
        "ie",
    ),
    "signs as directions": ("Timestamp;A+ [kWh];A- [kWh];R+ [kvarh]", "{a};{i};{e};{u}", "ie"),
    "a lone running total": ("time,Meter reading (kWh)", "{b},{U}", "u total"),
    "a total with an unknown name": ("time,Usage (kWh),Counter (kWh)", "{a},{u},{U}", "u"),
    "totals with peaks of power": (
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W,L2 max W,L3 max W",
        "{b},{I},700,{E},30,{u*5000},9,{u}",
        "ie total",
    ),
    "all of a system's flows": (
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),Imported from Grid (Wh),"
        "Stored in batteries (Wh),Discharged from batteries (Wh)",
        "{a},{g*1000},{u*1000},{e*1000},{i*1000},{u},{g}",
        "ug",
    ),
    "use on the spot": (
        "Datum und Uhrzeit,Direkt verbraucht,Energie ins Netz eingespeist,Energie vom Netz bezogen,"
        "PV Produktion\n[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh],[Wh]",
        "{a:%d.%m.%Y %H:%M},{(g-e)*1000},{e*1000},{i*1000},{g*1000}",
        "ug",
    ),
    "self-consumption": (
        "Time,Consumption (W),SelfConsumption (W),System Production (W)",
        "{a},{u*4000},{(g-e)*4000},{g*4000}",
        "ug",
    ),
    "a house and its grid": (
        "time,Home (kW),Solar (kW),Grid (kW),Battery (kW)",
        "{a},{u*4},{g*4},{(i-e)*4},0",
        "ug",
    ),
    "delivery beside a draw": ("Zeit;Bezug [kWh];Lieferung [kWh]", "{a};{i};{e}", "ie"),
    "a meter for each direction": (
        "Datum;Zeit von;Zeit bis;AT00100000001 - Verbrauch [kWh];AT00100000002 - Einspeiser [kWh]",
        "{a:%d.%m.%Y;%H:%M};{b:%H:%M};{i};{e}",
        "ie",
    ),
    "rows of a meter for each direction": (
        "time,Meter,Direction,kWh",
        "{a},7001,Consumption,{i}\n{a},7002,Feed-in,{e}",
        "ie",
    ),
    "a meter that is replaced": ("time,Meter serial,kWh", "{a},X{1 + (a.day > 13)},{u}", "u"),
    "registers by code and by name": (
        "AccountNumber,NMI,DeviceNumber,DeviceType,RegisterCode,RateTypeDescription,StartDate,EndDate,"
        "ProfileReadValue,RegisterReadValue,QualityFlag",
        "7086,3120,EDA1,COMMS4D,10309#E1,Generalusage,{a:%d/%m/%Y %I:%M:%S %p},"
        "{b:%d/%m/%Y %I:%M:%S %p},{i/2},0,A\n"
        "7086,3120,EDA1,COMMS4D,10309#E2,Controlledload,{a:%d/%m/%Y %I:%M:%S %p},"
        "{b:%d/%m/%Y %I:%M:%S %p},{i/2},0,A\n"
        "7086,3120,EDA1,COMMS4D,10309#B1,Solar,{a:%d/%m/%Y %I:%M:%S %p},"
        "{b:%d/%m/%Y %I:%M:%S %p},{e},0,A",
        "ie",
    ),
    "registers by code": (
        "Nmi,Read Type,Meter,Register,Date,Interval,Start Time,End Time,Value,Unit of Measure",
        "6001140,A,0234134,E1,{a:%Y-%m-%d},{n},{a:%H:%M},{b:%H:%M},{i},KWH\n"
        "6001140,A,0234134,B1,{a:%Y-%m-%d},{n},{a:%H:%M},{b:%H:%M},{e},KWH\n"
        "6001140,A,0234134,Q1,{a:%Y-%m-%d},{n},{a:%H:%M},{b:%H:%M},{u},KVARH",
        "ie",
    ),
    "codes as headings": ("Unit: kWh\ntime,E1,B1", "{a},{i},{e}", "ie"),
    "surplus in rows": (
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
        "CONSUMPTION_SURPLUSGENERATION",
        "'1044,{a:%m/%d/%Y},06/20/2025 05:41:07,{a:%H:%M},{b:%H:%M},{i},Consumption\n"
        "'1044,{a:%m/%d/%Y},06/20/2025 05:41:07,{a:%H:%M},{b:%H:%M},{e},Surplus Generation",
        "ie",
    ),
    "active and reactive rows": (
        "Van (datum);Van (tijdstip);Register;Volume;Eenheid",
        "{a:%d-%m-%Y;%H:%M};Afname Actief;{i};kWh\n{a:%d-%m-%Y;%H:%M};Afname Inductief;{u};kVArh\n"
        "{a:%d-%m-%Y;%H:%M};Injectie Actief;{e};kWh",
        "ie",
    ),
    "day and night in French": (
        "Du (date);De (heure);Au (date);À (heure);Code EAN;Registre;Volume;Unité",
        "{a:%d/%m/%Y;%H:%M};{b:%d/%m/%Y;%H:%M};541448;Prélèvement {'jour' if peak else 'nuit'};{i};kWh\n"
        "{a:%d/%m/%Y;%H:%M};{b:%d/%m/%Y;%H:%M};541448;Injection {'jour' if peak else 'nuit'};{e};kWh",
        "ie",
    ),
    "one direction in each row": ("time,Direction,kWh", "{a},{'Export' if e else 'Import'},{e or i}", "ie"),
    "gas told by its unit": ("time,Product,Usage,Unit", "{a},A,{u},kWh\n{a},B,{g},m³", "u"),
    "gas and water in rows": (
        "time,Commodity,Consumption (kWh)",
        "{a},Electricity,{u}\n{a},Natural gas,{g}\n{a},Water,{i}",
        "u",
    ),
    "gas and heat in columns": ("time,Strom (kWh),Gasverbrauch (kWh),Wasser (m3)", "{a},{u},{g},{i}", "u"),
    "numbered periods": ("Settlement Date,Settlement Period,kWh", "{a:%Y-%m-%d},{n},{u}", "u"),
    "the date once a day": ("Date,Time,kWh", "{a.date() if n == 1 else ''},{a:%H:%M},{u}", "u"),
    "Finnish": (
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu",
        "6430000000001;8716867000030;PT15M;kWh;BN01;{a:%d.%m.%Y %H.%M};{u};OK",
        "u",
    ),
    "Norwegian": ("Fra;Til;KWH 15 Forbruk;Kvalitet", "{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{u};Målt", "u"),
    "Portuguese": (
        "Data,Hora,Consumo registado (kW),Injeção registada (kW),Estado",
        "{b:%Y/%m/%d},{b:%H:%M},{i*4},{e*4},Real",
        "ie",
    ),
    "Spanish": (
        "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
        "ES0031;{a:%d/%m/%Y};{b:%H:%M};{i};{e};{g-e};R",
        "ie",
    ),
    "the unit beside its word": ("Unité;kW\nHorodate;Valeur", "{a};{u*4}", "u"),
    "the unit in a title": ("Lastgang (kW)\nZeit;Wert", "{a};{u*4}", "u"),
    "the unit in each cell": ("Time,Consumption", "{a},{u} kWh", "u"),
    "a temperature and an address": (
        "Meter Number,Service Point,Date,Start Time,Usage (kWh),Outside Temp,Multiplier,Zip",
        "5551234,77,{a:%m/%d/%Y},{a:%I:%M %p},{u},{60+n},1,90210",
        "u",
    ),
    "opposed headings": ("time,IN,KWH DEL,KWH REC", "{a},15,{u},0", "u"),
    "opposed labels": ("time,Channel,kWh", "{a},KWH_DEL,{u}\n{a},KWH_REC,0", "u"),
    "codes with a meter's number": ("time;+A/12345678 [kWh];-A/12345678 [kWh]", "{a};{u};0", "u"),
    "the customer's side": ("time,Type,kWh", "{a},Delivered,{u}\n{a},Delivered by Customer,0", "u"),
    "reactive codes": ("time,Kind,kWh", "{a},P+,{i}\n{a},P-,{e}\n{a},Q+,{u}\n{a},Q-,{g}", "ie"),
    "flows under a heading of names": ("time,Name,kWh", "{a},Consumption,{u}\n{a},Production,{g}", "ug"),
    "a meter's number for each flow": (
        "Punkt;time;Type;kWh",
        "571313100000000011;{a};Import;{i}\n571313100000000028;{a};Export;{e}",
        "ie",
    ),
    "strings and their total": (
        "time,Load (kWh),PV1 (kWh),PV2 (kWh),Total PV (kWh)",
        "{a},{u},{g / 4},{g * 0.75},{g}",
        "ug",
    ),
    "tariffs of two digits": ("time,Tariff 11 (kWh),Tariff 33 (kWh)", "{a},{u / 4},{u * 0.75}", "u"),
    "a total of both directions": (
        "time,L1 Import kWh,L2 Import kWh,L1 Export kWh,L2 Export kWh,Total kWh",
        "{a},{i / 2},{i / 2},{e / 2},{e / 2},{i + e}",
        "ie",
    ),
    "an unknown unit": ("time,Quantity,Unit", "{a},{u},kWh\n{a},{g},CF", "u"),
    "numbered quarter-hours": ("Data;Quarto;kWh", "{a:%d/%m/%Y};{n};{u}", "u"),
    "a mark of summer time": ("time,kWh", "{a} DST,{u}", "u"),
    "a spreadsheet's starts and ends": (
        "From,To,kWh",
        "{a.to_julian_date() - 2415018.5},{b.to_julian_date() - 2415018.5},{u}",
        "u",
    ),
    "power and work each way": (
        "Zeit;Wirkleistung Bezug [kW];Wirkarbeit Bezug [kWh];Wirkarbeit Lieferung [kWh]",
        "{a};{i * 4};{i};{e}",
        "ie",
    ),
    "dates of six digits": ("ID,DATE,TIME,KW", "A1,{a:%m%d%y},{a:%H:%M},{u * 4}", "u"),
    "dates of eight digits": ("ReadDate;Time;kWh", "{a:%Y%m%d};{a:%H:%M};{u}", "u"),
    "comparisons": ("time,Your usage (kWh),Similar homes (kWh)", "{a},{u},{g + 1}", "u"),
    "the utility for the grid": ("time,From Utility (kWh),To Utility (kWh)", "{a},{u},0", "u"),
    "tiers": ("time,Tier 1 Usage (kWh),Tier 2 Usage (kWh)", "{a},{u * (a.day < 15)},{u * (a.day > 14)}", "u"),
    "anytime and controlled": ("time,Anytime (kWh),Controlled (kWh)", "{a},{u * 0.75},{u / 4}", "u"),
    "signed units": ("time,kwh+,kwh-,kvarh+", "{a},{u},0,{g}", "u"),
    "opposites beside apparent energy": ("time,kWh (Imp),kWh (Exp),kVAh (Imp)", "{a},{i},{e},{u}", "ie"),
    "demand beside usage": ("time,Usage Value,Demand Value,Unit", "{a},{u},{u * 4},KWH", "u"),
    "capitals that run together": ("TIME,ELECTRICITYUSAGEKWH,COSTSWITHTAX", "{a},{u},{u / 4}", "u"),
    "a few sums of money": ("DATE,USAGE (kWh),COST", "{a},{u},${u / 9:.2f}", "u"),
    "a status of W": ("Maßeinheit:;kWh\nZeit;Wert;Status", "{a};{u};W", "u"),
    "codes of direction": ("time,Type,kWh", "{a},DEL,{i}\n{a},REC,{e}", "ie"),
    "day and night": ("time,Day kWh,Night kWh", "{a},{u * (24 < n < 89)},{u * (not 24 < n < 89)}", "u"),
    "numbered tariffs in rows": ("time,Tariff,kWh", "{a},1,{u * peak}\n{a},2,{u * (1 - peak)}", "u"),
    "phases in rows": ("time,Phase,kWh", "{a},A,{u / 2}\n{a},B,{u / 4}\n{a},C,{u / 4}", "u"),
    "one phase that feeds in": ("time,Grid L1 (kW),Grid L2 (kW)", "{a},{(u / 2 - g) * 4},{u * 2}", "ie"),
    "a day's total in each row": ("time,Total,Daily Total,Unit", "{a},{u},{20 + a.day},kWh", "u"),
    "the download's own dates": ("Start;End;Horodate;kWh", "2025-06-13 00:00;2025-06-16 00:00;{a};{u}", "u"),
    "the unit twice": ("time,Import (kWh),Export (kWh)", "{a},{i} kWh,{e}", "ie"),
    "the time before the date": ("date,kWh", "{a:%I:%M%p %d %B %Y},{u}", "u"),
    "formulas that keep text": ("time,kWh", '="{a}",{u}', "u"),
    "the unit below the table": ("time,Value", "{a},{u}{chr(10) + 'Unit: kWh' if b.day == 16 else ''}", "u"),
    "Linky's codes": ("time;EAST (kWh);EASF01 (kWh);EAIT (kWh)", "{b};{I};{I};{E}", "ie total"),
    "phases beside their power": (
        "time,Phase,Power(W),Import(kWh),Export(kWh)",
        "{b},A,{n},{I / 2},{E / 2}\n{b},B,{n},{I / 2},{E / 2}",
        "ie total",
    ),
    "tariffs in the labels": (
        "Start,Meter,kWh",
        "{a},Meter #80123456 - {'On' if peak else 'Off'}-Peak,{u}",
        "u",
    ),
    "active and reactive energy by type": (
        "time,Value [kWh/kvar],Type",
        "{a},{u},active energy\n{a},{g},reactive energy",
        "u",
    ),
    "a battery beside the house": (
        "Zeit,Haus (kW),Solar (kW),Powerwall (kW),Netz (kW)",
        "{a},{u * 4},{g * 4},{peak},{(u - g) * 4 - peak}",
        "ug",
    ),
    "an inverter's name for a total": (
        "time,Import E-Total (kWh),Export E-Total (kWh)",
        "{b},{I},{E}",
        "ie total",
    ),
    "a revision with a time of day": (
        "Datum;Stand vom;Uhrzeit;kWh",
        "{a:%d.%m.%Y};{b:%d.%m.%Y} 04:11;{a:%H:%M};{u}",
        "u",
    ),
    "a start under a heading of ends": ("Messzeitpunkt von;Verbrauch (kWh)", "{a};{u}", "u"),
    "a community's shares": (
        "Zeit;Verbrauch (1.9.0 G.01) [kWh];Erzeugung (2.9.0 G.02) [kWh]",
        "{a};{u};{g}",
        "u",
    ),
    "a register that is blank for no use": (
        "time;Register;kWh;Status",
        "{a};Offtake;{u};Read\n{a};Injection;;No consumption",
        "u",
    ),
    "midnight as a bare date": ("time,kWh", "{b:%Y-%m-%d{' %H:%M' if n < 96 else ''}},{u}", "u"),
    "phases by colour": ("time,R-Phase (kW),Y-Phase (kW),B-Phase (kW)", "{a},{u * 2},{u},{u}", "u"),
    "two totals and their difference": (
        "Zeit;Zählerstand alt (kWh);Zählerstand neu (kWh);Differenz (kWh)",
        "{a};{U - u:.3f};{U};{u}",
        "u",
    ),
    "a total and its steps under unknown words": ("time,Alfa (kWh),Beta (kWh)", "{a},{U},{u}", "u"),
    "a pandas index saved twice": (
        ",Unnamed: 0,time,Shop (kWh)",
        "{(a.day - 13) * 96 + n - 1},{(a.day - 13) * 96 + n - 1},{a},{u}",
        "u",
    ),
    "every row twice": ("time,kWh", "{a},{u}\n{a},{u}", "u"),
    "a meter's number under the headings": (
        "Ora;Prelevata (kWh);Immessa (kWh)\nMatricola;20481234;20481234",
        "{a};{i};{e}",
        "ie",
    ),
    "signs in brackets": ("time,Energy (+) kWh,Energy (-) kWh", "{a},{i},{e}", "ie"),
    "numbered tariffs of import": (
        "Ora;Prelievo F1 (kWh);Prelievo F2 (kWh)",
        "{a};{u * peak};{u * (1 - peak)}",
        "u",
    ),
    "the span in each row": ("Shown,time,kWh", "13.06.2025 - 15.06.2025,{a},{u}", "u"),
    "records with no headings": (
        "HDR,ICPCONS,1.1,FROM,FROM,CUST,20/06/2025,,576,13/06/2025,15/06/2025",
        "\n".join(_RECORD % of for of in (("X,UN", "i * 0.75"), ("X,CN", "i / 4"), ("I,EG", "e"))),
        "ie",
    ),
}

# Only the shape of their curves, or a fragment of a word, would explain these.
DOUBTFUL = {
    "opposed letters": ("time,Flow,kWh", "{a},D,{u}\n{a},R,0", "u"),
    "one word from both sides": (
        "time,Type,kWh",
        "{a},Delivered by Acme,{i}\n{a},Delivered by Mill,{e}",
        "ie",
    ),
    "synonyms": ("time,Usage [kWh],Generation [kWh],Solar [kWh]", "{a},{u},{g},{g * 1.001}", "ug"),
    "unknown tariffs and their total": (
        "time,Red (kWh),Blue (kWh),All (kWh)",
        "{a},{u * peak},{u * (1 - peak)},{u}",
        "u",
    ),
    "the phases' sum by their range": (
        "Zeit;Bezug L1 [kWh];Bezug L2 [kWh];Bezug L3 [kWh];Bezug L1..L3 [kWh]",
        "{a};{u / 2};{u / 4};{u / 4};{u}",
        "u",
    ),
    "into and out of the load": (
        "time,Error,Into the Load (kWh),Out of the Load (kWh)",
        "{a},0,{i},{e}",
        "ie",
    ),
    "circuits that add up": ("time,Usage (kWh),Oven (kWh),Pump (kWh)", "{a},{u},{u / 4},{u * 0.75}", "u"),
    "phases R, S and T": ("time,Power R (kW),Power S (kW),Power T (kW)", "{a},{u * 2},{u},{u}", "u"),
    "the mains and its circuits": ("time,Mains (kWh),Oven (kWh),Pump (kWh)", "{a},{u},{u / 4},{u / 8}", "u"),
    "lines": ("time,Power Line 1 (kW),Power Line 2 (kW),Power Line 3 (kW)", "{a},{u * 2},{u},{u}", "u"),
    "legs": ("time,Leg 1 (kW),Leg 2 (kW)", "{a},{u * 3},{u}", "u"),
    "numbered units": (
        "time,E1 (kWh),E2 (kWh),E3 (kWh),ETotal (kWh)",
        "{a},{u - i},{i / 2},{i / 2},{u}",
        "u",
    ),
    "numbered channels": ("Meter,time,Channel 1 kWh,Channel 4 kWh", "99887766,{a},{i},{e}", "ie"),
    "estimates in the blanks": (
        "time,Usage (kWh),Estimated (kWh)",
        "{a},{'' if 8 < n < 12 else u},{u if 8 < n < 12 else ''}",
        "u",
    ),
    "unknown words as headings": ("time,Ulaz (kWh),Izlaz (kWh)", "{a},{i},{e}", "ie"),
    "unknown words as labels": ("time,Smjer,kWh", "{a},Y,{e}\n{a},X,{i}", "ie"),
    "British codes": ("MPAN,time,Type,kWh", "12,{a},AI,{i}\n12,{a},AE,{e}\n12,{a},RI,{u}", "ie"),
    "coded tariffs": ("time,F1 (kWh),F2 (kWh)", "{a},{u * peak},{u * (1 - peak)}", "u"),
    "lettered phases": ("time,kWh_A,kWh_B,kWh_C", "{a},{u / 2},{u / 4},{u / 4}", "u"),
    "heat in rows": ("time,Utility,kWh", "{a},Electric,{u}\n{a},District heating,{g}", "u"),
    "unknown words": ("time;Ulaz (kWh);Izlaz (kWh)", "{b};{I};{E}", "ie total"),
    "an unknown word beside grid and sun": (
        "time,Woning (kW),Solar (kW),Battery (kW),Grid (kW)",
        "{a},{u * 4},{g * 4},{peak},{(u - g) * 4 - peak}",
        "ug",
    ),
    "both directions of unknown tariffs": (
        "time,Import F1 (kWh),Export F1 (kWh),Import F2 (kWh),Export F2 (kWh)",
        "{a},{i * peak},{e * peak},{i * (1 - peak)},{e * (1 - peak)}",
        "ie",
    ),
    "the mains": ("time,Mains (kWh),Export (kWh)", "{a},{i},{e}", "ie"),
    "power and energy under unknown words": ("time,Alfa (kW),Beta (kWh)", "{a},{u * 4},{u}", "u"),
    "use and sun under unknown words": ("time,Alfa (kWh),Beta (kWh)", "{a},{u},{g}", "ug"),
}
