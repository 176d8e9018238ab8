"""TNTP files for the tests."""


def network_text(links, zones, nodes, first_thru=1):
    """A link is (tail, head, capacity, free-flow time, B, power)."""
    lines = [
        f"\t{tail}\t{head}\t{capacity}\t77\t{time}\t{b}\t{power}\t55\t33\t1\t;\n"
        for tail, head, capacity, time, b, power in links
    ]
    return (
        f"<NUMBER OF ZONES> {zones}\n<NUMBER OF NODES> {nodes}\n<FIRST THRU NODE> {first_thru}\n"
        f"<NUMBER OF LINKS> {len(links)}\n<END OF METADATA>\n{''.join(lines)}"
    )


def trips_text(demands, zones):
    blocks = [f"Origin {origin}\n{to} : {flow};\n" for (origin, to), flow in demands.items()]
    return f"<NUMBER OF ZONES> {zones}\n<END OF METADATA>\n{''.join(blocks)}"


def write(folder, links, demands, zones, nodes, first_thru=1):
    """Write both files, and return the network's path."""
    (folder / "town_trips.tntp").write_text(trips_text(demands, zones))
    (folder / "town_net.tntp").write_text(network_text(links, zones, nodes, first_thru))
    return str(folder / "town_net.tntp")
