-- Which tag is the most common, with ties?
WITH posts(tags) AS (VALUES (['sql', 'rust']), (['csv']), (['rust', 'arrow', 'sql']))
SELECT modes(tag) AS tags, most_common(tag, 1) AS with_counts
FROM posts, unnest(tags) t(tag);
