# Fails if a file under src/ includes from a folder above its own, or by a path that hides the folder.
BEGIN {
    count = split("main.c server route client backend cluster command config net resp base", names)
    for (i = 1; i <= count; i++)
        depth[names[i]] = i
}

function complain(text) {
    print FILENAME ":" FNR ": " text
    failed = 1
}

FNR == 1 {
    split(FILENAME, path, "/")
    folder = path[2]
    if (!(folder in depth))
        complain("src/" folder " has no place in scripts/lib/layers.awk")
}

/^ *# *include *"/ && folder in depth {
    split($0, quoted, "\"")
    split(quoted[2], path, "/")
    if (!(path[1] in depth) || quoted[2] ~ /\.\./)
        complain("include \"" quoted[2] "\" by its path from src/")
    else if (depth[path[1]] < depth[folder])
        complain(folder " may not include from " path[1] ", which is above it")
}

END {
    exit failed
}
