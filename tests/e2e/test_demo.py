from harness import REPO, binary, run


def test_the_demo_survives_its_failures_and_ends_with_what_to_try(folder):
    output = run(REPO / "scripts/demo", folder / "demo", timeout=600,
                 env={"KIRKMAN": str(binary())}).stdout
    assert output.count("The image reads back identical.") == 2
    assert "Blocks repaired: 1. Blocks lost: 0." in output
    assert "kirkman serve tank.toml &" in output.split("== Done")[1]
