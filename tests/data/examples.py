"""A small invented file in each format."""

import pandas as pd

SITE_FILE = """\
# Site Configuration
code: GRJ
{
  range: 15-Mar-18 Present
  {
    B: U : 0 : BYPASS PIPE : 01
    U: J : 0 : GATE : A1
    T: J : 0 : RACEWAY / RIVER EXIT : 21 22
    S: J : 0 : TANK : 51
    R: J : 0 : OUTFALL : 81
  }
  range: 1-Mar-97 15-Mar-18
  {
    R: J : 0 : OLD OUTFALL : 21
  }
  exception: 01-Apr-20+07:00:00 23-Apr-20+06:00:00 { R: J : 0 : RACEWAY / RIVER EXIT : 21 22 }
}
code: GOJ
{
  range: 1-Mar-97 Present
  {
    U: J : 0 : GATE : A1
    T: J : 0 : RACEWAY / RIVER EXIT : 21
    S: J : 0 : TANK : 51
    R: J : 0 : OUTFALL : 81
  }
}
code: ICH
{
  range: 1-Mar-05 Present
  {
    R: U : 1 : LEFT LADDER : 01
    B: U : 0 : BYPASS PIPE : A1
  }
}
site: gr
{
  name: Lower Granite
  codes: GRA GRJ
}
"""

ANTENNAS = pd.DataFrame(
    [
        (site, *row)
        for site in ("GRJ", "GOJ")
        for row in [("01", "B"), ("A1", "U"), ("21", "T"), ("51", "S"), ("81", "R")]
    ],
    columns=["site", "antenna", "disposition"],
)
LIFE_CYCLE = {"juvenile_sites": ["LGR", "LGO", "BON", "TWX"], "adult_sites": ["BON", "LGR"]}

PTAGIS = """\
Tag Code,Mark Species Name,Event Type Name,Event Site Code Value,Event Date Time Value,Antenna ID,CTH Count
3DD.00AA,Chinook,Mark,TRAP,4/2/2020 8:00:00 AM,NA,1
3DD.00AA,Chinook,Observation,GRJ,5/14/2020 1:05:10 PM,21,1
3DD.00AA,Chinook,Observation,GRJ,5/14/2020 12:59:00 PM,A1,1
3DD.00AA,Chinook,Observation,BO4,5/3/2022 9:00:00 AM,04,1
3DD.00BB,Chinook,Mark,TRAP,4/2/2020 8:00:00 AM,NA,1
3DD.00CC,Chinook,Mark,TRAP,4/3/2020 8:00:00 AM,NA,1
3DD.00CC,Chinook,Observation,GOJ,5/6/2020 12:10:00 AM,01,1
3DD.00CC,Chinook,Observation,GRA,6/20/2021 2:00:00 PM,02,1
"""

DART = """\
## Query Specifications
## TagIDs Released = 3

#RelGrpStartDate,TagID,SpRRT,RelVTime,MigrYear,RelSite,ObsDateLast,ObsSite,ObsMonitor,ObsStage

2020-03-01,3DD.00AA ,32W,2020-03-15 11:15:00,2020,CREEK,2020-05-05 07:40:05,GRJ,RACEWAY / RIVER EXIT,J
2020-03-01,3DD.00AA ,32W,2020-03-15 11:15:00,2020,CREEK,2021-08-05 07:40:05,BO1,SLOT,A
2020-03-01,3DD.00BB ,32W,2020-03-15 11:15:00,2020,CREEK,,,,
2020-03-01,3DD.00CC ,32W,2020-03-16 11:15:00,2020,CREEK,2020-05-07 07:40:05,GOJ,OUTFALL,J
"""

WIDE = """\
juv.LGR,juv.BON,juv.TWX,adu.BON,adu.LGR,year,adu_year,transport,n
1,1,0,1,1,2008,2010,0,5
1,0,0,0,0,2008,,0,1200
0,1,1,0,1,2008,2009,1,2
0,1,0,0,0,2009,,1,300
1,0,0,0,0,2009,2011,0,3
"""

ATLAS = """\
R1,1,G1,2014-05-07 10:00:00,2014-05-08 23:00:00,upper,1,2014-05-09 13:00:00
R1,1,G1,2014-05-07 10:00:00,2014-05-08 23:00:00,lower,1,2014-05-13 13:00:00
R1,1,G2,2014-05-07 10:00:00,2014-05-08 23:00:00,upper,2,2014-05-09 14:00:00
R1,1,G2,2014-05-07 10:00:00,2014-05-08 23:00:00,lower,0,
R2,2,G3,2014-05-07 10:00:00,2014-05-08 23:00:00,upper,0,
R2,2,G3,2014-05-07 10:00:00,2014-05-08 23:00:00,lower,1,2014-05-14 13:00:00
"""

FPC = """\
tag_id,mig_yr,capture_di,boa_obs,gra_obs
A,2005,1200000,2007-08-14 08:00:00,2007-09-01 08:00:00
B,2005,1030000,,
C,2005,1100011,,2006-09-01 08:00:00
D,2005,1210000,2008-08-14 08:00:00,
"""

DART_ADULTS = """\
year,age,transported,tag_id,bon,tda,jda,mcn,ice,lmo,lgo,lgr
2009,3,T,A ,1,0,0,1,1,0,0,1
2009,2,,B ,1,0,0,1,0,0,0,0
2009,2,T,C ,1,0,0,0,0,0,0,0
2009,2,,C ,1,0,0,0,0,0,0,0
"""

BRANCH = """\
release,tag,datetime,gate
R1,a,2020-05-14 15:30:00,G2
R1,a,2020-05-03 10:00:00,G1
R2,b,2020-05-04 09:00:00,G2
R2,c,2020-05-01 09:00:00,
"""

# Format, then text, options and the histories that it holds.
EXAMPLES = {
    "roster": ("1030BB\n000000\n1100a0\n", {}, ["1030BB", "000000", "1100a0"]),
    "table": ("history,count,flow\n0110,1200,1.5\n1011,3,2.25\n0011,40,0.75\n", {}, ["0110", "1011", "0011"]),
    "wide": (WIDE, {}, ["110BB", "10000", "3010A", "30000", "10000"]),
    "inp": ("/* two\ngroups */\n0110 1 0;\n1011 0 -2 ;\n", {}, ["0110", "1012"]),
    "atlas": (ATLAS, {}, ["111", "120", "101"]),
    "fpc": (FPC, {}, ["300000BB", "02000000", "1000110A", "20000000"]),
    "dart-adults": (DART_ADULTS, {}, ["10011001", "10010000", "10000000"]),
    "ptagis": (PTAGIS, {**LIFE_CYCLE, "antennas": ANTENNAS}, ["3000B0", "000000", "01000A"]),
    "dart": (DART, {**LIFE_CYCLE, "unknown_disposition": "river"}, ["1000A0", "000000", "010000"]),
    "detections": (BRANCH, {}, ["R1 G1 G2", "R2 G2", "R2"]),
}


def histories(data):
    return data.table["history"].tolist()


def said(data):
    return "\n".join(data.notes)
