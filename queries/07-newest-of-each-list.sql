-- Which is the newest record of each list, with empty lists skipped?
WITH folders(folder, notes) AS (
  VALUES
    ('work', [{title: 'plan', day: DATE '2024-03-01'}, {title: 'review', day: DATE '2024-05-12'}]),
    ('spare', []),
    ('home', [{title: 'paint', day: DATE '2024-04-20'}, {title: 'seeds', day: DATE '2024-02-02'}])
)
SELECT folder, max_by(note, note.day) AS newest
FROM folders, unnest(notes) n(note)
GROUP BY folder;
