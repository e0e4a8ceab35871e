"""The columns of each format of raw detections."""

# For each role, the names that its column may have, best first.
DETECTION_COLUMNS: dict[str, dict[str, tuple[str, ...]]] = {
    "ptagis": {
        "tag": ("Tag Code", "Tag"),
        "time": ("Event Date Time Value", "Event Date Time", "Obs Time Value", "Last Time Value"),
        "site": (
            *("Event Site Code Value", "Event Site Code", "Site Code Value", "Site Code"),
            *("Event Site Name", "Event Site", "Site Name"),
        ),
        "antenna": ("Antenna ID", "Antenna"),
        "antenna_group": ("Antenna Group Name", "Antenna Group", "Last Antenna Group Name"),
        "event": ("Event Type Name", "Event Type"),
        "event_release_time": ("Event Release Date Time Value", "Event Release Date Time"),
        "event_release_site": ("Event Release Site Code Code", "Event Release Site Code Value", "Event Release Site"),
        "release_time": ("Release Date MMDDYYYY", "Release Date"),
        "release_site": ("Release Site Code Value", "Release Site Code", "Release Site Name"),
        "species": ("Mark Species Name", "Mark Species"),
        "rear_type": ("Mark Rear Type Name", "Mark Rear Type"),
    },
    "dart": {
        "tag": ("TagID",),
        "time": ("ObsDateLast",),
        "site": ("ObsSite",),
        "antenna_group": ("ObsMonitor",),
        "stage": ("ObsStage",),
        "release_time": ("RelVTime",),
        "release_site": ("RelSite",),
        "year": ("MigrYear",),
        "species": ("SpRRT",),
        "length": ("Lgth",),
    },
    "detections": {
        "tag": ("tag", "tag_code", "tag_id", "transmitter", "signal"),
        "time": ("time", "datetime", "timestamp", "date"),
        "site": ("site", "site_code", "gate", "receiver", "station"),
        **{role: (role,) for role in ("antenna", "antenna_group", "event", "stage", "release", "release_site")},
        **{role: (role,) for role in ("release_time", "year", "species", "rear_type", "length")},
    },
}
