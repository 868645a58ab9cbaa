/* Exact integrals of a grid's multilinear interpolant g over simplices.
 *
 * DIM is the dimension of space, and a simplex has SIZE corners. Each voxel that a simplex meets
 * is integrated by a Gauss rule if it lies inside. Else one of the two is clipped to the other.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define MODES (SIZE * (SIZE + 1) * (SIZE + 2) / 6)
#define CORNERS (1 << DIM)

typedef struct {
    double lambda[SIZE]; /* barycentric coordinates in the whole simplex */
    double t[DIM];       /* coordinates in the voxel, from 0 to 1 */
} Point;

/* A rule's points come four at a time, and the last ones may have no weight. */
typedef double Four __attribute__((vector_size(32), aligned(8)));
typedef struct {
    Four shares[SIZE]; /* barycentric coordinates, or for the Gauss rule those in the voxel */
    Four weights;
} Batch;

typedef struct {
    double values[CORNERS]; /* at the voxel's corners, less the simplex's level */
    Four sums[MODES + 1];   /* of g times each cubic monomial, and of g squared */
    const Batch *rule;
    int64_t batches;
} Voxel;

static inline void shift(Point *p, const Point *by, double factor)
{
    for (int i = 0; i < SIZE; i++) p->lambda[i] += factor * by->lambda[i];
    for (int i = 0; i < DIM; i++) p->t[i] += factor * by->t[i];
}

/* Apply a rule whose points are combinations of the spanning ones. */
static void add(Voxel *voxel, const Batch *rule, int64_t batches, const Point *span, double share)
{
    for (const Batch *batch = rule; batch < rule + batches; batch++) {
        Four lambda[SIZE] = {0}, t[DIM] = {0}, v[CORNERS];
        for (int corner = 0; corner < SIZE; corner++) {
            for (int i = 0; i < SIZE; i++) lambda[i] += batch->shares[corner] * span[corner].lambda[i];
            for (int i = 0; i < DIM; i++) t[i] += batch->shares[corner] * span[corner].t[i];
        }
        for (int i = 0; i < CORNERS; i++) v[i] = (Four){0} + voxel->values[i];
#pragma GCC unroll 3
        for (int axis = DIM - 1; axis >= 0; axis--)
            for (int i = 0; i < 1 << axis; i++) v[i] += t[axis] * (v[i + (1 << axis)] - v[i]);
        Four weighted = share * batch->weights * v[0];
        int mode = 0;
#pragma GCC unroll 4
        for (int i = 0; i < SIZE; i++)
#pragma GCC unroll 4
            for (int j = i; j < SIZE; j++)
#pragma GCC unroll 4
                for (int k = j; k < SIZE; k++)
                    voxel->sums[mode++] += weighted * lambda[i] * lambda[j] * lambda[k];
        voxel->sums[MODES] += weighted * v[0];
    }
}

/* The voxel's sides count from 0, and the simplex's follow. */
static inline double depth(const Point *p, int side)
{
    return side >= 2 * DIM ? p->lambda[side - 2 * DIM] : side % 2 ? 1 - p->t[side / 2] : p->t[side / 2];
}

/* Integrate what lies within the sides from `side` to `end`, of a part with this share. */
static void clip(Voxel *voxel, const Point *part, double share, int side, int end)
{
    for (; side < end; side++) {
        int in = 0, out = 0;
        double depths[SIZE];
        for (int i = 0; i < SIZE; i++) {
            depths[i] = depth(part + i, side);
            if (depths[i] > depths[in]) in = i;
            if (depths[i] < depths[out]) out = i;
        }
        if (depths[out] >= 0) continue;
        if (depths[in] <= 0) return;
        double fraction = depths[in] / (depths[in] - depths[out]);
        Point cut = part[in], step = part[out], half[SIZE];
        shift(&step, &cut, -1);
        shift(&cut, &step, fraction);
        if (side < 2 * DIM) cut.t[side / 2] = side % 2; else cut.lambda[side - 2 * DIM] = 0;
        memcpy(half, part, sizeof half);
        half[out] = cut;
        clip(voxel, half, share * fraction, side, end);
        half[out] = part[out];
        half[in] = cut;
        clip(voxel, half, share * (1 - fraction), side, end);
        return;
    }
    add(voxel, voxel->rule, voxel->batches, part, share);
}

/* Clip the voxel's DIM! simplices to a cell. Each follows the edges in another order. */
static void clip_voxel(Voxel *voxel, Point *path, int steps, const Point *edges, double share)
{
    if (steps == DIM) clip(voxel, path, share, 2 * DIM, 2 * DIM + SIZE);
    else for (int axis = 0; axis < DIM; axis++) if (path[steps].t[axis] == 0) {
        path[steps + 1] = path[steps];
        shift(path + steps + 1, edges + axis, 1);
        clip_voxel(voxel, path, steps + 1, edges, share / (DIM - steps));
    }
}

/* How many of a cell's sides cut the voxel; -1 if it lies outside. */
static int cuts(const Point *origin, const Point *edges)
{
    int count = 0;
    for (int i = 0; i < SIZE; i++) {
        double least = origin->lambda[i], most = least;
        for (int axis = 0; axis < DIM; axis++) {
            double step = edges[axis].lambda[i];
            if (step < 0) least += step; else most += step;
        }
        if (most <= 0) return -1;
        count += least < 0;
    }
    return count;
}

/* `boxes` holds each simplex's first and last voxel. `slopes` are the gradients of a cell's
 * barycentric coordinates. A row of `results` gets the means of `sums`, and the largest |g|. */
void integrate(int64_t count, const double *corners, const double *slopes, const double *volumes,
               const int64_t *boxes, const double *levels, const double *const *axes,
               const double *values, const int64_t *strides, const Batch *rule, int64_t batches,
               const Batch *gauss, int64_t gauss_batches, double *results)
{
    for (int64_t s = 0; s < count; s++) {
        const double *x = corners + s * SIZE * DIM;
        const int64_t *first = boxes + 2 * s * DIM, *last = first + DIM;
        double *result = results + s * (MODES + 2);
        int64_t at[DIM];
        memcpy(at, first, sizeof at);
        while (at[0] <= last[0]) {
            /* The voxel's lowest corner, then the edges that lead from there. */
            Point frame[DIM + 1] = {{{1}}}, *origin = frame, *edges = frame + 1;
            Point whole[SIZE] = {0};
            double share = 1 / volumes[s];
            int64_t start = 0;
            for (int axis = 0; axis < DIM; axis++) {
                double low = axes[axis][at[axis]], width = axes[axis][at[axis] + 1] - low;
                start += at[axis] * strides[axis];
                share *= width;
                edges[axis].t[axis] = 1;
                for (int i = 0; i < SIZE; i++) {
                    whole[i].lambda[i] = 1;
                    whole[i].t[axis] = (x[i * DIM + axis] - low) / width;
                    if (SIZE > DIM) {
                        double slope = slopes[(s * SIZE + i) * DIM + axis];
                        origin->lambda[i] += slope * (low - x[axis]);
                        edges[axis].lambda[i] = slope * width;
                    }
                }
            }
            int sides = SIZE > DIM ? cuts(origin, edges) : SIZE + 2;
            if (sides >= 0) {
                Voxel voxel = {.rule = rule, .batches = batches};
                for (int corner = 0; corner < CORNERS; corner++) {
                    int64_t index = start;
                    for (int axis = 0; axis < DIM; axis++) index += (corner >> axis & 1) * strides[axis];
                    voxel.values[corner] = values[index] - levels[s];
                    if (fabs(voxel.values[corner]) > result[MODES + 1])
                        result[MODES + 1] = fabs(voxel.values[corner]);
                }
                if (sides == 0) add(&voxel, gauss, gauss_batches, frame, share);
                else if (sides < DIM) clip_voxel(&voxel, (Point[DIM + 1]){*origin}, 0, edges, share);
                else clip(&voxel, whole, 1, 0, 2 * DIM);
                for (int i = 0; i <= MODES; i++)
                    result[i] += voxel.sums[i][0] + voxel.sums[i][1] + voxel.sums[i][2] + voxel.sums[i][3];
            }
            int axis = DIM - 1;
            for (at[axis]++; axis > 0 && at[axis] > last[axis]; at[--axis]++) at[axis] = first[axis];
        }
    }
}
