-- How many distinct values are there inside maps of lists?
WITH shelves(colours) AS (
  VALUES
    (MAP {'top': ['red', 'blue'], 'middle': ['blue']}),
    (MAP {'top': ['green', 'red']})
)
SELECT count(DISTINCT colour) AS colours
FROM shelves, unnest(flatten(map_values(colours))) c(colour);
