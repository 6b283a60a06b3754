import meshio


def read_field(path):
    """The points, the cells by their type, and the fields at the first time."""
    with meshio.xdmf.TimeSeriesReader(path) as reader:
        points, cells = reader.read_points_cells()
        return points, {block.type: block.data.tolist() for block in cells}, reader.read_data(0)[1]
