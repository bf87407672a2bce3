"""Tables of text, such as CSV, as tensors ``[signals, samples]`` in which a gap is NaN.

Only the cells of the signals are ever turned into numbers. All else in the file, from its title and
its times to its quotes and line ends, stays the text that it was, and is written back as it is.

Reading goes from the bytes to the meaning, and `reading` joins the steps:
    `text` finds the encoding, `separator` what parts the cells, and `rows` splits the text.
    `body` tells the rows of data from the title and the notes, and `names` finds the header.
    `cells` knows numbers, gaps and times, and `columns` reads the numbers of a whole column.
    `roles` tells the signals from the labels, and from the `times`.

What a step cannot decide it refuses, and names the `options` that would settle it. The result is a
`table`, which can write itself, and which `packing` turns into the two parts of a compressed file.
"""
