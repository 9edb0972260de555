import pytest


def test_memory_without_a_unit_names_the_option_that_settles_it(folder):
    content = "id,vcpus,memory\na,1,16\n"
    message = folder.refusal(content)
    assert message.startswith("line 2: memory '16' has no unit")
    assert "--memory-unit" in message
    assert folder.request(content, memory_unit="GB").resources["MEMORY_MB"] == 16384


def test_disk_without_a_unit_names_its_own_option(folder):
    content = "id,vcpus,disk\na,1,2\n"
    assert "--disk-unit" in folder.refusal(content)
    assert folder.request(content, disk_unit="TB").resources["DISK_GB"] == 2048


@pytest.mark.parametrize(
    ("content", "megabytes"),
    [
        ("id,memory_gb\na,1.875\n", 1920),
        ("id;memory_gb\na;1,875\n", 1920),
        ('id,memory_mb\na,"16,384"\n', 16384),
        ("id;memory_mb\na;16.384\n", 16384),
        ("id;memory_gb\na;1.875\nb;0.5\n", 1920),
        ("id;memory_gb\na;1.024\nb;0,5\n", 1024**2),
    ],
)
def test_three_digits_after_a_mark_are_settled_by_the_rest_of_the_file(folder, content, megabytes):
    assert folder.request(content).resources == {"MEMORY_MB": megabytes}


def test_a_mark_that_nothing_settles_names_the_option(folder):
    content = "id;disk_gb\na;1,200\n"
    assert "give --decimal point or --decimal comma" in folder.refusal(content)
    assert folder.request(content, decimal="point").resources == {"DISK_GB": 1200}
    assert folder.request(content, decimal="comma").resources == {"DISK_GB": 2}


def test_requests_round_up_and_hosts_down_with_a_warning(folder):
    leases = folder.leases("id,vcpus,memory_gb\na,1,1.7\n")
    inventory = folder.inventory("name,vcpus,memory_gb\na,1,1.7\n")
    assert leases.requests[0].resources["MEMORY_MB"] == 1741
    assert inventory.pool["a"].type.resources["MEMORY_MB"] == 1740
    assert "rounded up to whole MB" in leases.warnings[0]
    assert "rounded down to whole MB" in inventory.warnings[0]


def test_further_classes_go_by_their_placement_names(folder):
    content = "id,GPUs,custom fpga,VGPU,resources:SOMETHING_NEW,CUSTOM_NONE\na,1,2,3,4,\n"
    expected = {"CUSTOM_GPU": 1, "CUSTOM_FPGA": 2, "VGPU": 3, "SOMETHING_NEW": 4}
    assert folder.request(content).resources == expected


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("0.5,1", "vcpus '0.5' must be a whole number"),
        ("-1,1", "vcpus '-1' must not be negative"),
        ("2 GHz,1", "vcpus '2 GHz' is not a plain count"),
        ("16²,1", "vcpus '16²' is not a plain count"),
        ("1_0,1", "vcpus '1_0' is not a number"),
        ("1,", "memory_mb is empty"),
        ("1,NaN", "memory_mb 'NaN' is not a number"),
        ("1,4 Gbit", "memory_mb '4 Gbit' has an unknown unit"),
        ("1,1e99", "memory_mb '1e99' is too large"),
        ("1,4294967296", "memory_mb '4294967296' is beyond Placement's limit"),
    ],
)
def test_a_bad_size_is_refused(folder, cells, cause):
    assert folder.refusal(f"id,vcpus,memory_mb\na,{cells}\n").startswith(f"line 2: {cause}")
