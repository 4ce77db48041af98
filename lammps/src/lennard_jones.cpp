// A pair style shows its cutoffs and coefficients only in its restart record, whose layout LAMMPS keeps stable.

#include "lennard_jones.h"

#include <array>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>
#include <tuple>

#include "pair.h"

namespace pme_lammps {

namespace {

using LAMMPS_NS::Pair;

class Record {
public:
    Record(Pair& pair, void (Pair::*write)(FILE*)) {
        char* buffer = nullptr;
        size_t size = 0;
        FILE* stream = open_memstream(&buffer, &size);
        if (stream == nullptr) throw std::bad_alloc();
        (pair.*write)(stream);
        std::fclose(stream);
        bytes.assign(buffer, size);
        std::free(buffer);
    }

    // Past the end it reads zeros.
    template <class Value>
    Value read() {
        Value value{};
        if (position + sizeof value <= bytes.size()) std::memcpy(&value, &bytes[position], sizeof value);
        position += sizeof value;
        return value;
    }

    std::string bytes;
    size_t position = 0;
};

struct Coefficients {
    double epsilon, sigma, cutoff;
};

using Table = std::vector<std::vector<std::optional<Coefficients>>>;

// The pairs of types i <= j that the input has set. CHARMM's styles have one cutoff, and a second well for 1-4 pairs.
std::optional<Table> read_table(Record& record, int types, std::optional<double> charmm_cutoff) {
    Table table(types + 1, Table::value_type(types + 1));
    for (int i = 1; i <= types; i++) {
        for (int j = i; j <= types; j++) {
            if (record.read<int>() == 0) continue;
            const auto [epsilon, sigma, third] = record.read<std::array<double, 3>>();
            if (charmm_cutoff) record.read<double>();
            table[i][j] = Coefficients{epsilon, sigma, charmm_cutoff.value_or(third)};
        }
    }
    if (record.position != record.bytes.size()) return std::nullopt;
    return table;
}

std::optional<Coefficients> between(Pair& pair, const Table& table, int i, int j) {
    const std::optional<Coefficients>&a = table[i][i], &b = table[j][j];
    if (table[i][j] || !a || !b) return table[i][j];
    return Coefficients{pair.mix_energy(a->epsilon, b->epsilon, a->sigma, b->sigma),
                        pair.mix_distance(a->sigma, b->sigma), pair.mix_distance(a->cutoff, b->cutoff)};
}

}  // namespace

bool LennardJones::operator==(const LennardJones& other) const {
    return std::tie(sigmas, epsilons, cutoff, switch_start, modifier) ==
           std::tie(other.sigmas, other.epsilons, other.cutoff, other.switch_start, other.modifier);
}

std::optional<LennardJones> read_lennard_jones(Pair& pair, const std::string& style, int types) {
    const bool is_plain = style == "lj/cut/coul/long", switches_potential = style == "lj/charmm/coul/long";
    if (pair.allocated == 0 || !(is_plain || switches_potential || style == "lj/charmmfsw/coul/long")) return {};
    Record record(pair, &Pair::write_restart);
    const auto [first, second] = record.read<std::array<double, 2>>();
    LennardJones terms;
    if (is_plain) {
        terms.modifier = record.read<int>() != 0 ? "shift" : "none";
    } else {
        if (!(first > 0 && first < second)) return {};
        terms.modifier = switches_potential ? "charmm-switch" : "lammps-force-switch";
        terms.switch_start = first;
        terms.cutoff = second;
    }
    record.position = Record(pair, &Pair::write_restart_settings).bytes.size();
    const std::optional<Table> table = read_table(record, types, is_plain ? std::nullopt : std::optional(second));
    if (!table) return {};

    const size_t rows = types + 1;
    terms.sigmas.resize(rows * rows);
    terms.epsilons.resize(rows * rows);
    for (int i = 1; i <= types; i++) {
        for (int j = i; j <= types; j++) {
            const std::optional<Coefficients> found = between(pair, *table, i, j);
            if (!found || !(found->epsilon >= 0 && found->sigma >= 0)) return {};
            if (found->cutoff <= 0) continue;
            terms.sigmas[i * rows + j] = terms.sigmas[j * rows + i] = found->sigma;
            terms.epsilons[i * rows + j] = terms.epsilons[j * rows + i] = found->epsilon;
            if (found->epsilon == 0 || found->sigma == 0) continue;
            if (terms.cutoff == 0) terms.cutoff = found->cutoff;
            // Mixing two equal cutoffs may round them.
            if (std::abs(found->cutoff - terms.cutoff) > 1e-14 * terms.cutoff) return {};
        }
    }
    // No pair has terms, so any cutoff serves.
    if (terms.cutoff == 0) terms.cutoff = second;
    return terms;
}

}  // namespace pme_lammps
