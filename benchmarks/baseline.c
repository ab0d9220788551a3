/* The demo's `lifetime` product, directly in C: a return-of-premium death benefit and a lifetime withdrawal
 * benefit with bonus and step-up, four funds, dynamic lapse and withdrawals, monthly steps.
 * It fills the same ledger as the engine, from the same schedules. No contract may mature.
 * against_c.py compiles it and lays out its inputs.
 */
#include <math.h>
#include <stddef.h>
#include <string.h>

enum { WIDTH = 128, FUNDS = 4, LINES = 3, CHUNK = 128 };

typedef struct {
    float weight, account, death_base, withdrawal_base, locked_rate, premium, free_amount;
    float lapse_slope, lapse_threshold, lapse_floor, lapse_cap;
    float utilization, withdrawal_slope, withdrawal_threshold;
} Contract;

typedef struct {
    float fund_weight[FUNDS], revenue_sharing, asset_charge, rider_charge, expense, expense_rate;
    float death_probability, lapse_rate, surrender_within, surrender_at_end;
    float rate_on_offer, is_due, has_anniversary, ratchets, bonus_rate;
} Step;

static inline float larger(float a, float b) { return a > b ? a : b; }
static inline float smaller(float a, float b) { return a < b ? a : b; }

/* The same shortcut to a twelfth root as the engine's. */
static inline float twelfth_root(float x) {
    float u = sqrtf(sqrtf(x)), top = 1 + 2 * u, bottom = 2 + u;
    float cubed = top * top * top, wanted = u * bottom * bottom * bottom;
    return top * (cubed + 2 * wanted) / (bottom * (2 * cubed + wanted));
}

static void add_contract(const Contract c, const Step *restrict schedule, int steps,
                         const float *restrict funds, float *restrict ledger) {
    _Alignas(64) float in_force[WIDTH], units[WIDTH], account[WIDTH], death_base[WIDTH],
        base[WIDTH], locked[WIDTH], lapsing[WIDTH], charged[WIDTH], basket[WIDTH];
    for (int k = 0; k < WIDTH; k++) {
        in_force[k] = c.weight, units[k] = account[k] = c.account, death_base[k] = c.death_base;
        base[k] = c.withdrawal_base, locked[k] = c.locked_rate;
    }
    const size_t series = (size_t)steps * WIDTH;
    const float most_utilized = larger(c.utilization, 1);
    for (int t = 0; t < steps; t++) {
        const Step s = schedule[t];
        const float *restrict fund = funds + t * WIDTH;
        float *restrict row = ledger + t * WIDTH;
        /* Three short loops keep their values in registers; one long one would spill them. */
#pragma omp simd
        for (int k = 0; k < WIDTH; k++) {
            float moneyness = larger(death_base[k], base[k]) / larger(account[k], 1e-6f);
            float factor = 1 - c.lapse_slope * (moneyness - c.lapse_threshold);
            float rate = s.lapse_rate * smaller(c.lapse_cap, larger(c.lapse_floor, factor));
            float share = 1 - twelfth_root(1 - rate);
            lapsing[k] = account[k] > 0 ? share : 0;
        }
#pragma omp simd
        for (int k = 0; k < WIDTH; k++) {
            float mix = 0;
            for (int f = 0; f < FUNDS; f++) mix += s.fund_weight[f] * fund[f * series + k];
            float grown = units[k] * mix;
            float left = larger(grown - grown * s.asset_charge - base[k] * s.rider_charge, 0);
            float deaths = in_force[k] * s.death_probability;
            float lapses = (in_force[k] - deaths) * lapsing[k];
            float staying = in_force[k] - deaths - lapses, exposure = 0.5f * (in_force[k] + staying);
            float midway = 0.5f * (account[k] + left);
            float chargeable = larger(c.premium - c.free_amount * midway, 0);
            row[k] += lapses * smaller(s.surrender_within * chargeable, midway)
                      - deaths * larger(death_base[k] - midway, 0)
                      - exposure * (s.expense + s.expense_rate * midway);
            row[series + k] += exposure * (grown - left + grown * s.revenue_sharing);
            in_force[k] = staying, charged[k] = left, basket[k] = mix;
        }
#pragma omp simd
        for (int k = 0; k < WIDTH; k++) {
            float before = charged[k], inverse = 1 / larger(before, 1e-6f);
            float excess = larger(larger(death_base[k], base[k]) * inverse - c.withdrawal_threshold, 0);
            float use = smaller(c.utilization * (1 + c.withdrawal_slope * excess), most_utilized);
            float rate = locked[k] > 0 ? locked[k] : s.rate_on_offer;
            float allowance = rate * base[k] * (1.0f / 12);
            use = locked[k] + s.is_due > 0 ? use : 0;
            float wanted = before > 0 ? allowance * use : allowance;
            float after = larger(before - wanted, 0);
            row[series + k] -= in_force[k] * larger(wanted - before, 0);
            death_base[k] *= wanted > 0 ? after * inverse : 1;
            locked[k] = wanted > 0 ? rate : locked[k];
            account[k] = after, units[k] = after / basket[k];
            float chargeable = larger(c.premium - c.free_amount * after, 0);
            row[2 * series + k] += in_force[k] * smaller(s.surrender_at_end * chargeable, after);
        }
        if (s.has_anniversary > 0) {
#pragma omp simd
            for (int k = 0; k < WIDTH; k++) {
                float raised = base[k] * (locked[k] > 0 ? 1 : 1 + s.bonus_rate);
                base[k] = larger(raised, s.ratchets * account[k]);
            }
        }
    }
}

/* funds is [tile][fund][step][WIDTH], and ledger [tile][line][step][WIDTH]. */
void project(int count, int steps, int tiles, const Contract *contracts, const Step *schedules,
             const float *funds, double *ledger) {
    const size_t size = (size_t)LINES * steps * WIDTH;
#pragma omp parallel for schedule(dynamic)
    for (int tile = 0; tile < tiles; tile++) {
        _Alignas(64) float sums[size];
        for (int first = 0; first < count; first += CHUNK) {
            memset(sums, 0, sizeof sums);
            for (int n = first; n < first + CHUNK && n < count; n++)
                add_contract(contracts[n], schedules + (size_t)n * steps, steps,
                             funds + (size_t)tile * FUNDS * steps * WIDTH, sums);
            for (size_t i = 0; i < size; i++) ledger[tile * size + i] += sums[i];
        }
    }
}
