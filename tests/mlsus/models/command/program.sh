# A stand-in for a solver: program.sh LOG SECONDS. It logs its process and its input, and has a child.
echo "$$ $(cat input)" >> "$1"
sleep "$2" &
echo "$!" >> "$1.children"
wait
cat input
